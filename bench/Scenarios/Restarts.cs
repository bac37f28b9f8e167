using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>The time from starting the program to a first read, on a drive that was killed under scattered writes.</summary>
internal sealed class Restarts : IScenario
{
    private const int BlockSize = 4096;
    private const int Writers = 32;

    private readonly Option<int> _rounds = new("--rounds") { DefaultValueFactory = _ => 5 };
    private readonly Option<string> _capacity = new("--capacity") { DefaultValueFactory = _ => "960GB" };

    public Command Create() => Rig.Scenario("recovery", "Time to the first read after SIGKILL under load", [_rounds, _capacity], RunAsync);

    private static async Task WriteUntilKilledAsync(NvmeHost host, int seed)
    {
        var random = new Random(seed);
        long blocks = (long)await host.BlockCountAsync();
        byte[] data = new byte[BlockSize];
        try
        {
            while (true)
            {
                await host.WriteAsync((ulong)random.NextInt64(blocks), data);
            }
        }
        catch (IOException)
        {
        }
    }

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        string folder = rig.NewFolder();
        List<double> times = [];
        for (int round = 0; round <= parsed.GetValue(_rounds); round++)
        {
            var clock = Stopwatch.StartNew();
            var daemon = await rig.ServeAsync(folder, "--capacity", parsed.GetValue(_capacity)!, "--block-size", $"{BlockSize}");
            await using var host = await daemon.ConnectAsync();
            await host.ReadAsync(0, 1);
            times.Add(clock.Elapsed.TotalMilliseconds);

            var writing = Task.WhenAll(Enumerable.Range(round * Writers, Writers).Select(seed => WriteUntilKilledAsync(host, seed)));
            await Task.Delay(TimeSpan.FromSeconds(1));
            await daemon.KillAsync();
            await writing;
        }

        Report.Table(["Kills", "Median, ms", "Slowest, ms", "Disk at the end, MiB"],
            [[$"{times.Count - 1}", $"{times[1..].Median():F0}", $"{times[1..].Max():F0}", $"{await Report.DiskMebibytesAsync(folder):F0}"]]);
    }
}
