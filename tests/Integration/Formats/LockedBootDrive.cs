using NvmeTarget.Initiator;
using NvmeTarget.Tests.Integration.Support;
using static NvmeTarget.Tests.Common.OpalHost;

namespace NvmeTarget.Tests.Integration.Formats;

/// <summary>A drive whose data lies behind an Opal password, stopped in order.</summary>
internal sealed class LockedBootDrive : ISampleDrive
{
    private static readonly byte[] Data = Bytes.Pattern(3 * 512);

    public string Config => """{ "profile": "boot", "capacity": "64MiB", "blockSize": 512 }""";

    public async Task FillAsync(DaemonProcess daemon, NvmeHost host, string folder)
    {
        await host.WriteAsync(7, Data);
        var tcg = await new OpalHost(host).SetUpAsync();
        await tcg.CallAsync(DataStore, Set, "<1 #1122>");
        await tcg.SetAsync(GlobalRange, Locked);
        Assert.Equal(0, await daemon.StopAsync());
    }

    public async Task CheckAsync(NvmeHost host)
    {
        byte[] smart = await host.SmartAsync();
        Assert.Equal((2ul, 0ul, 1ul), (smart.U64(112), smart.U64(144), smart.U64(80))); // Power Cycles, Unsafe Shutdowns, Host Write Commands
        Assert.Equal(Status.AccessDenied, (await host.IoAsync(Commands.Read(7, 3), new byte[Data.Length])).Status);

        var tcg = new OpalHost(host);
        await tcg.StartAsync(LockingSp, Admin1, Owner);
        await tcg.SetAsync(GlobalRange, Unlocked);
        Assert.Equal(Data, await host.ReadAsync(7, 3));
        Assert.Equal("#1122", await tcg.CallAsync(DataStore, Get, "[<2 1>]"));
    }
}
