using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;
using NvmeTarget.Target.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>
/// A full, preconditioned drive under NAND timing, with the loads of the boot specification's SS-PERF-1 to SS-PERF-5.
/// Its "OP" is capacity that the namespace leaves unused.
/// </summary>
internal sealed class Sustained : IScenario
{
    private const int UnitBytes = 4096;
    private const int Depth = 128;
    private const int ReadPercent = 70;
    private const int LongestFill = 600;

    private readonly Option<string> _profile = new("--profile") { DefaultValueFactory = _ => "boot" };
    private readonly Option<int[]> _unused = new("--op") { Description = "Percentages", AllowMultipleArgumentsPerToken = true, DefaultValueFactory = _ => [0, 20, 50] };
    private readonly Option<int> _mebibytes = new("--mebibytes") { Description = "The capacity", DefaultValueFactory = _ => 2048 };
    private readonly Option<int> _seconds = new("--seconds") { DefaultValueFactory = _ => 2 };
    private readonly Option<bool> _cacheOff = new("--cache-off") { Description = "Turn the volatile write cache off" };

    public Command Create() =>
        Rig.Scenario("sustained", "SS-PERF: a preconditioned drive under NAND timing", [_profile, _unused, _mebibytes, _seconds, _cacheOff], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        await Rig.BecomeClientAsync();
        var rows = new List<string[]>();
        foreach (int unused in parsed.GetValue(_unused)!)
        {
            rows.Add([$"{unused}%", .. await MeasureAsync(rig, parsed, unused)]);
        }

        Report.Table(["OP", "4K read, kIOPS", "4K write, kIOPS", "70/30, kIOPS", "128K read, MB/s", "128K write, MB/s"], rows);
    }

    private async Task<string[]> MeasureAsync(Rig rig, ParseResult parsed, int unusedPercent)
    {
        var (capacity, seconds) = (parsed.GetValue(_mebibytes), parsed.GetValue(_seconds));
        long size = capacity * (100L - unusedPercent) / 100;
        string config = Path.Combine(rig.NewFolder(), "config.json");
        await File.WriteAllTextAsync(config, $$"""{"capacity": "{{capacity}}MiB", "namespaces": [{"size": "{{size}}MiB"}]}""");
        var daemon = await rig.ServePinnedAsync("--config", config, "--profile", parsed.GetValue(_profile)!, "--timing", "nand");
        var target = TargetAddress.Of(daemon);
        await rig.RunAsync(Load.LargeWrite with { Commands = (size << 20) / Load.LargeWrite.Bytes }, target, LongestFill);
        if (await Cli.RunAsync("precondition", "--api", daemon.Api!) is { ExitCode: not 0 } failure)
        {
            throw new CommandFailedException(failure.Error);
        }

        await using var host = await daemon.ConnectAsync(new HostOptions { QueueDepth = Depth + 1 });
        await (parsed.GetValue(_cacheOff) ? host.SetFeaturesAsync(Spec.FeatureId.VolatileWriteCache, 0) : Task.CompletedTask);

        // The first run fills the SLC area and the write buffer. The writes follow it with no pause in which they could empty.
        await rig.RunAsync(Load.RandomWrite, target, seconds);
        double writes = await RateAsync(Load.RandomWrite);
        double mixed = await MixAsync(host, TimeSpan.FromSeconds(seconds));
        double longWrites = await RateAsync(Load.LargeWrite with { Depth = 32 });
        double reads = await RateAsync(Load.RandomRead);
        double longReads = await RateAsync(Load.LargeRead with { Depth = 32 });
        await daemon.StopAsync();
        return
        [
            Report.Thousands(reads), Report.Thousands(writes),
            $"{Report.Thousands(mixed * ReadPercent / 100)} + {Report.Thousands(mixed * (100 - ReadPercent) / 100)}",
            $"{longReads * Load.LargeRead.Bytes / 1e6:F0}", $"{longWrites * Load.LargeWrite.Bytes / 1e6:F0}",
        ];

        async Task<double> RateAsync(Load load)
        {
            double iops = (await rig.RunAsync(load, target, seconds)).Iops;
            Report.Progress($"{unusedPercent,3}% {load.Name,-12} {Report.Thousands(iops),7}k");
            return iops;
        }
    }

    // The harness's clients take one pattern at a time.
    private static async Task<double> MixAsync(NvmeHost host, TimeSpan duration)
    {
        int blocks = UnitBytes / await host.BlockSizeAsync();
        long places = (long)await host.BlockCountAsync() / blocks, commands = 0;
        var clock = Stopwatch.StartNew();
        await Task.WhenAll(Enumerable.Range(0, Depth).Select(async _ =>
        {
            byte[] data = new byte[UnitBytes];
            while (clock.Elapsed < duration)
            {
                ulong lba = (ulong)(Random.Shared.NextInt64(places) * blocks);
                await (Interlocked.Increment(ref commands) % 10 < ReadPercent / 10 ? host.ReadAsync(lba, data) : host.WriteAsync(lba, data));
            }
        }));
        return commands / clock.Elapsed.TotalSeconds;
    }
}
