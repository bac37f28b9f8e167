using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Emulation;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>A full drive that the page cache cannot hold, so that most commands wait for the machine's own disk.</summary>
internal sealed class BeyondMemory : IScenario
{
    private readonly Rounds _rounds = new(defaultCount: 3);

    private readonly Option<string> _workingSet = new("--working-set")
    {
        Description = "The drive's size. Make it more than the machine's memory, or run under a memory limit",
        Required = true,
    };

    public Command Create() => Rig.Scenario(
        "beyond-memory", "The five loads on more data than the page cache holds", [_workingSet, _rounds.Count, _rounds.Seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        long bytes = Capacity.Parse(parsed.GetRequiredValue(_workingSet));
        string folder = rig.NewFolder();
        var daemon = await rig.ServePinnedFromAsync(folder, "--capacity", $"{bytes}", "--overprovision", "28", "--block-size", "4096");
        var drive = new Contender(rig, $"{Capacity.Format(bytes)} written", daemon.Process, TargetAddress.Of(daemon));
        var fill = await drive.FillAsync(bytes);

        // Reads would otherwise queue behind the gigabytes that the kernel has yet to write.
        await Cli.RunAsync(new ProcessStartInfo("sync", ["--file-system", folder]));
        await _rounds.RunAsync(parsed, [drive], [.. Load.Standard.OrderBy(load => load.Writes)]);
        Rounds.PrintIops([drive], Load.Standard);
        Console.WriteLine($"\nThe fill ran at {fill.Iops * Load.LargeWrite.Bytes / 1e6:F0} MB/s. At the end the daemon held "
            + $"{daemon.Process.MemoryMegabytes("RssAnon"):F0} MB of its own and mapped {daemon.Process.MemoryMegabytes("RssFile"):F0} MB of the page cache.");
    }
}
