using System.Diagnostics;
using System.Runtime.InteropServices;

namespace NvmeTarget.Tests.Integration.Support;

/// <summary>Linux's numbers for the signals that .NET cannot send.</summary>
internal enum Signal
{
    Interrupt = 2,
    Terminate = 15,
    Continue = 18,
    Stop = 19,
}

internal static partial class Signals
{
    public static void Send(this Process process, Signal signal)
    {
        if (!process.HasExited && Kill(process.Id, signal) != 0)
        {
            throw new InvalidOperationException($"Cannot signal process {process.Id}: {Marshal.GetLastPInvokeErrorMessage()}");
        }
    }

    [LibraryImport("libc", EntryPoint = "kill", SetLastError = true)]
    private static partial int Kill(int processId, Signal signal);
}
