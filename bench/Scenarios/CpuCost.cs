using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;
using NvmeTarget.Target.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>The CPU time, the kernel's included, that a target spends on a 4K command at a fixed rate. SPDK's client cannot pace itself.</summary>
internal sealed class CpuCost : IScenario
{
    private const int BlockBytes = 4096;

    private readonly Option<int> _iops = new("--iops") { DefaultValueFactory = _ => 50_000 };
    private readonly Option<int> _seconds = new("--seconds") { Description = "Of each run", DefaultValueFactory = _ => 4 };

    private readonly Option<int[]> _bursts = new("--bursts")
    {
        Description = "Commands sent together. A target that polls between small bursts never sleeps",
        AllowMultipleArgumentsPerToken = true,
        DefaultValueFactory = _ => [5, 50],
    };

    public Command Create() => Rig.Scenario("cpu", "CPU time per command at a fixed rate", [_iops, _bursts, _seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        await Rig.BecomeClientAsync();
        var rows = new List<string[]>();
        foreach (string name in (string[])[Contender.Plain, Contender.Encrypted, .. rig.Spdk is null ? [] : new[] { Contender.FileDisk }])
        {
            var contender = await Contender.StartAsync(rig, name);
            foreach (int burst in parsed.GetRequiredValue(_bursts))
            {
                var pace = new Pace(parsed.GetValue(_iops), burst, TimeSpan.FromSeconds(parsed.GetValue(_seconds)));
                var reads = await contender.TakeTurnAsync(() => MeasureAsync(contender, pace, writes: false));
                var writes = await contender.TakeTurnAsync(() => MeasureAsync(contender, pace, writes: true));
                rows.Add([name, $"{burst}", $"{reads.Microseconds:F1}", $"{writes.Microseconds:F1}", Report.Thousands(Math.Min(reads.Iops, writes.Iops))]);
            }
        }

        Report.Table(["Target", "Commands in a burst", "µs a read", "µs a write", "Thousand a second reached"], rows);
    }

    private static async Task<(double Microseconds, double Iops)> MeasureAsync(Contender target, Pace pace, bool writes)
    {
        await using var host = await NvmeHost.ConnectAsync(target.Address.EndPoint, target.Address.Nqn);
        byte[] data = new byte[BlockBytes];
        Random.Shared.NextBytes(data);
        var before = target.Process.CpuTime();
        var clock = Stopwatch.StartNew();
        long sent = 0;
        for (; clock.Elapsed < pace.Length; sent += pace.Burst)
        {
            // Timers are too coarse for gaps of microseconds.
            while (clock.Elapsed.TotalSeconds * pace.Iops < sent)
            {
                Thread.Yield();
            }

            var completions = await Task.WhenAll(Enumerable.Range(0, pace.Burst).Select(_ => host.IoAsync(RandomCommand(writes), data)));
            if (completions.Any(completion => completion.Status != Spec.Status.Success))
            {
                throw new CommandFailedException($"A command to {target.Name} failed.");
            }
        }

        return ((target.Process.CpuTime() - before).TotalMicroseconds / sent, sent / clock.Elapsed.TotalSeconds);
    }

    private static Spec.Command RandomCommand(bool writes)
    {
        ulong lba = (ulong)Random.Shared.NextInt64(Contender.NamespaceBytes / BlockBytes);
        return writes ? Commands.Write(lba, blocks: 1) : Commands.Read(lba, blocks: 1);
    }

    private sealed record Pace(int Iops, int Burst, TimeSpan Length);
}
