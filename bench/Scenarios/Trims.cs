using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>How long the host waits for the deallocation of written data, against the rates of the boot specification's appendix.</summary>
internal sealed class Trims : IScenario
{
    private const int BlockSize = 4096;
    private const int LongestRun = 300;
    private const long WrittenBytes = 3L << 30;

    private static readonly (string Name, long Bytes, int Count, string Required)[] Sizes =
    [
        ("4 KiB", BlockSize, 5000, "10,000 a second, 19 ms"),
        ("64 MiB", 64 << 20, 40, "50 GiB/s, 10 ms"),
        ("3 GB", 3_000_000_512, 1, "500 GiB/s, 10 ms"),
    ];

    private readonly Option<int> _rounds = new("--rounds") { DefaultValueFactory = _ => 3 };

    public Command Create() => Rig.Scenario("trim", "Deallocation of written data on a 960GB drive, one command at a time", [_rounds], RunAsync);

    private static async Task<List<double>> TimeAsync(NvmeHost host, long bytes, int count)
    {
        List<double> milliseconds = [];
        for (int index = 0; index < count; index++)
        {
            long start = Stopwatch.GetTimestamp();
            await host.DeallocateAsync((ulong)(index * bytes / BlockSize), (uint)(bytes / BlockSize));
            milliseconds.Add(Stopwatch.GetElapsedTime(start).TotalMilliseconds);
        }

        return milliseconds;
    }

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var daemon = await rig.ServePinnedAsync("--block-size", $"{BlockSize}");
        await Rig.BecomeClientAsync();
        await using var host = await daemon.ConnectAsync();

        // Untimed, so that neither side's first call is compiled on the clock.
        await host.WriteAsync(0, new byte[4 << 20]);
        await TimeAsync(host, (1 << 20) + BlockSize, count: 3000);
        var rows = new List<string[]>();
        foreach (var (name, bytes, count, required) in Sizes)
        {
            List<double> times = [];
            for (int round = 0; round < parsed.GetValue(_rounds); round++)
            {
                long commands = (Math.Min(WrittenBytes, bytes * count) / Load.LargeWrite.Bytes) + Load.LargeWrite.Depth;
                await rig.RunAsync(Load.LargeWrite with { Commands = commands }, TargetAddress.Of(daemon), LongestRun);
                times.AddRange(await TimeAsync(host, bytes, count));
            }

            double mean = times.Average(), p99 = times.Order().ElementAt(times.Count * 99 / 100);
            rows.Add([name, $"{times.Count}", $"{1000 / mean:F0}", $"{bytes / mean * 1000 / (1 << 30):F1}", $"{p99:F2}", required]);
        }

        Report.Table(["Trim", "Samples", "A second", "GiB/s", "p99, ms", "Required"], rows);
    }
}
