using NvmeTarget.Initiator;
using NvmeTarget.Tests.Integration.Support;

namespace NvmeTarget.Tests.Integration.Formats;

/// <summary>What goes into an archived drive folder, and what must come out of it.</summary>
internal interface ISampleDrive
{
    string Config { get; }

    /// <summary>Gives a new drive its state, and ends the daemon.</summary>
    Task FillAsync(DaemonProcess daemon, NvmeHost host, string folder);

    Task CheckAsync(NvmeHost host);
}
