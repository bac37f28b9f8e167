using System.CommandLine;
using System.Diagnostics;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>
/// Shows what depends on a drive's size. Each drive has a namespace of 1 GiB for the timed loads, so that all have the same
/// working set, and one with the rest of its capacity for scattered writes.
/// </summary>
internal sealed class Capacities : IScenario
{
    private const int ScatteredWrites = 32_768;
    private const int LongestRun = 300;

    private static readonly string[] Sizes = ["96GB", "960GB", "9.6TB"];
    private static readonly Load[] Loads = [Load.RandomRead, Load.RandomWrite];

    private readonly Rounds _rounds = new(defaultCount: 3);

    public Command Create() => Rig.Scenario(
        "capacities", "Start-up time, speed and memory of 96GB, 960GB and 9.6TB drives", [_rounds.Count, _rounds.Seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        string config = Path.Combine(rig.NewFolder(), "drive.json");
        await File.WriteAllTextAsync(config, """{ "blockSize": 4096, "namespaces": [{ "size": "1GiB" }, {}] }""");
        var drives = new List<(Contender Contender, string[] Costs)>();
        foreach (string size in Sizes)
        {
            drives.Add(await PrepareAsync(rig, size, ["--config", config, "--capacity", size]));
        }

        await _rounds.RunAsync(parsed, [.. drives.Select(drive => drive.Contender)], Loads);
        Report.Table(
            ["Drive", "New: ready, ms", "MB resident", "After 1 GiB in order: own MB", "And 128 MiB scattered: own MB", "Reopened: ready, ms",
                .. Loads.Select(load => $"{load.Name}, k/s")],
            drives.Select(drive => (string[])
                [drive.Contender.Name, .. drive.Costs, .. Loads.Select(load => Report.Thousands(drive.Contender.MedianIops(load)))]));
    }

    private static async Task<(Contender Contender, string[] Costs)> PrepareAsync(Rig rig, string size, string[] options)
    {
        string folder = rig.NewFolder();
        var clock = Stopwatch.StartNew();
        var daemon = await rig.ServePinnedFromAsync(folder, options);
        List<double> costs = [clock.Elapsed.TotalMilliseconds, daemon.Process.MemoryMegabytes("VmRSS")];

        var address = TargetAddress.Of(daemon);
        await rig.RunAsync(Load.LargeWrite with { Commands = Contender.NamespaceBytes / Load.LargeWrite.Bytes }, address, LongestRun);
        costs.Add(daemon.Process.MemoryMegabytes("RssAnon"));
        await rig.RunAsync(Load.RandomWrite with { Commands = ScatteredWrites }, address with { Namespace = 2 }, LongestRun);
        costs.Add(daemon.Process.MemoryMegabytes("RssAnon"));

        await daemon.StopAsync();
        clock.Restart();
        daemon = await rig.ServePinnedFromAsync(folder, options);
        costs.Add(clock.Elapsed.TotalMilliseconds);
        var contender = new Contender(rig, size, daemon.Process, TargetAddress.Of(daemon));
        await contender.RunAsync(Load.RandomWrite, seconds: 1);
        return (contender, [.. costs.Select(cost => $"{cost:F0}")]);
    }
}
