using System.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>First writes, which make the file system allocate and the map grow. Each run has a new 960GB drive.</summary>
internal sealed class FreshDrive : IScenario
{
    private const int LongestRun = 300;

    private readonly Option<int> _rounds = new("--rounds") { DefaultValueFactory = _ => 3 };
    private readonly Option<long> _mebibytes = new("--mebibytes") { Description = "Written in each run", DefaultValueFactory = _ => 512 };

    public Command Create() => Rig.Scenario("fresh", "First writes to a new 960GB drive, sequential and scattered", [_rounds, _mebibytes], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        Load[] loads =
        [
            Load.LargeWrite with { Name = "128K, sequential" },
            Load.RandomWrite with { Name = "4K, sequential", Pattern = "write" },
            Load.RandomWrite with { Name = "4K, scattered" },
        ];
        var rows = new List<string[]>();
        foreach (var load in loads)
        {
            var runs = new List<(double Iops, double Disk)>();
            for (int round = 0; round < parsed.GetValue(_rounds); round++)
            {
                runs.Add(await MeasureAsync(rig, load with { Commands = (parsed.GetValue(_mebibytes) << 20) / load.Bytes }));
            }

            double iops = runs.Select(run => run.Iops).Median();
            rows.Add([load.Name, Report.Thousands(iops), $"{iops * load.Bytes / 1e6:F0}", $"{runs.Select(run => run.Disk).Median():F0}"]);
        }

        Report.Table([$"The first {parsed.GetValue(_mebibytes)} MiB", "Thousand commands a second", "MB/s", "Disk, MiB"], rows);
    }

    private static async Task<(double Iops, double Disk)> MeasureAsync(Rig rig, Load load)
    {
        string folder = rig.NewFolder();
        var daemon = await rig.ServePinnedFromAsync(folder, "--block-size", "4096");
        var result = await rig.RunAsync(load, TargetAddress.Of(daemon), LongestRun);
        await daemon.StopAsync();
        Report.Progress($"{load.Name,-18} {Report.Thousands(result.Iops),7}k");
        return (result.Iops, await Report.DiskMebibytesAsync(folder));
    }
}
