using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;
using NvmeTarget.Target.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>What many new 960GB drives cost in one daemon, and that each of them serves its own data.</summary>
internal sealed class ManyDrives : IScenario
{
    private readonly Option<int> _drives = new("--drives") { DefaultValueFactory = _ => 100 };
    private readonly Option<int> _idle = new("--idle-seconds") { DefaultValueFactory = _ => 10 };

    public Command Create() => Rig.Scenario("many-drives", "Start-up time and idle cost of many drives", [_drives, _idle], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        int count = parsed.GetValue(_drives);
        string config = Path.Combine(rig.NewFolder(), "drives.json");
        await File.WriteAllTextAsync(config, $$"""{ "drives": [{{string.Join(',', Enumerable.Repeat("{}", count))}}] }""");

        var clock = Stopwatch.StartNew();
        var daemon = await rig.ServeAsync(rig.NewFolder(), "--config", config, "--api", "127.0.0.1:0");
        double ready = clock.Elapsed.TotalSeconds;
        var (resident, cpu) = await Report.IdleAsync(daemon.Process, TimeSpan.FromSeconds(parsed.GetValue(_idle)));

        var discovered = await NvmeHost.DiscoverAsync(daemon.EndPoint);
        var hosts = await Task.WhenAll(discovered.Select(async drive => rig.Own(await NvmeHost.ConnectAsync(daemon.EndPoint, drive.Nqn))));
        await Task.WhenAll(hosts.Select((host, index) => host.WriteAsync(0, DataOf(index))));
        foreach (var (index, host) in hosts.Index())
        {
            byte[] read = new byte[DataOf(index).Length];
            await host.ReadAsync(0, read);
            if (!read.SequenceEqual(DataOf(index)))
            {
                throw new CommandFailedException($"{discovered[index].Nqn} did not return what was written to it.");
            }
        }

        Report.Table([$"{count} new 960GB drives", "Measured"],
        [
            ["Ready after", $"{ready:F2} s"],
            ["Resident when idle", $"{resident:F0} MB"],
            ["CPU when idle", $"{cpu:F1}% of a core"],
            ["Drives that returned their own 128 KiB", $"{hosts.Length}"],
        ]);
    }

    private static byte[] DataOf(int drive)
    {
        byte[] data = new byte[128 << 10];
        new Random(drive).NextBytes(data);
        return data;
    }
}
