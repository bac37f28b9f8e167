using System.CommandLine;
using System.Diagnostics;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>What a new 960GB drive costs, with every setting at its default but the ports.</summary>
internal sealed class Footprint : IScenario
{
    private const int Starts = 5;
    private const int WriteBytes = 4096;
    private const int ScatteredWrites = (32 << 20) / WriteBytes;

    private readonly Option<int> _idle = new("--idle-seconds") { DefaultValueFactory = _ => 10 };

    public Command Create() => Rig.Scenario("footprint", "Start-up time, idle cost and disk use of a new 960GB drive", [_idle], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var startTimes = new List<double>();
        DaemonProcess? daemon = null;
        string folder = "";
        for (int start = 0; start < Starts; start++)
        {
            await (daemon?.StopAsync() ?? Task.CompletedTask);
            folder = rig.NewFolder();
            var clock = Stopwatch.StartNew();
            daemon = await rig.ServeAsync(folder, "--api", "127.0.0.1:0");
            startTimes.Add(clock.Elapsed.TotalMilliseconds);
        }

        var (resident, cpu) = await Report.IdleAsync(daemon!.Process, TimeSpan.FromSeconds(parsed.GetValue(_idle)));
        double diskWhenNew = await Report.DiskMebibytesAsync(folder);
        await ScatterAsync(daemon);
        await daemon.StopAsync();
        Report.Table(["A new 960GB drive", "Measured"],
        [
            [$"Ready after (median of {Starts})", $"{startTimes.Median():F0} ms"],
            ["Resident when idle", $"{resident:F0} MB"],
            ["CPU when idle", $"{cpu:F1}% of a core"],
            ["Disk", $"{diskWhenNew:F2} MiB"],
            ["Disk after 32 MiB of scattered 4K writes", $"{await Report.DiskMebibytesAsync(folder):F0} MiB"],
        ]);
    }

    private static async Task ScatterAsync(DaemonProcess daemon)
    {
        await using var host = await daemon.ConnectAsync();
        int blocksPerWrite = WriteBytes / await host.BlockSizeAsync();
        long places = (long)await host.BlockCountAsync() / blocksPerWrite;
        var random = new Random(1);
        byte[] data = new byte[WriteBytes];
        for (int write = 0; write < ScatteredWrites; write++)
        {
            random.NextBytes(data);
            await host.WriteAsync((ulong)(random.NextInt64(places) * blocksPerWrite), data);
        }
    }
}
