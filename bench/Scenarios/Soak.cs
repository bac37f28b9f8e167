using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;
using NvmeTarget.Spec;
using NvmeTarget.Target.CommandLine;
using Command = System.CommandLine.Command;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>
/// A long mixed load on a small drive in which every read is checked, while other hosts come and go. It fails on wrong data or a
/// missed keep-alive, and prints the daemon's memory and handles as time passes.
/// </summary>
internal sealed class Soak : IScenario
{
    private const int BlockBytes = 512;
    private const int Workers = 32;
    private const int BlocksOfWorker = 32_768;
    private const int LongestCommandBlocks = 512;
    private const int Samples = 5;

    private static readonly TimeSpan KeepAliveTimeout = TimeSpan.FromSeconds(5);

    private readonly Option<int> _seconds = new("--seconds") { DefaultValueFactory = _ => 1200 };
    private long _commands;
    private long _visits;
    private TimeSpan _slowestKeepAlive;

    public Command Create() => Rig.Scenario("soak", "A long mixed load with verification", [_seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var daemon = await rig.ServePinnedAsync("--capacity", $"{(long)Workers * BlocksOfWorker * BlockBytes}", "--block-size", $"{BlockBytes}");
        await Rig.BecomeClientAsync();
        await using var host = await daemon.ConnectAsync(new HostOptions { IoQueues = 4, KeepAliveTimeout = KeepAliveTimeout, DataDigest = true });
        using var over = new CancellationTokenSource();
        Task[] work =
        [
            .. Enumerable.Range(0, Workers).Select(worker => MixAsync(host.Queues[worker % host.Queues.Count], worker, over.Token)),
            VisitAsync(daemon, over.Token),
            KeepAliveAsync(host, over.Token),
        ];

        var rows = new List<string[]>();
        var clock = Stopwatch.StartNew();
        while (rows.Count < Samples)
        {
            await await Task.WhenAny([Task.Delay(TimeSpan.FromSeconds(parsed.GetValue(_seconds)) / Samples), .. work]);
            daemon.Process.Refresh();
            rows.Add([$"{clock.Elapsed.TotalSeconds:F0}", $"{_commands / 1e6:F1}", $"{_visits}", $"{daemon.Process.MemoryMegabytes("RssAnon"):F0}",
                $"{daemon.Process.HandleCount}", $"{daemon.Process.Threads.Count}"]);
            Report.Progress(string.Join("  ", rows[^1]));
        }

        await over.CancelAsync();
        await Task.WhenAll(work);
        Report.Table(["Seconds", "Million commands", "Hosts come and gone", "Own memory, MB", "Handles", "Threads"], rows);
        Console.WriteLine($"\nEvery read returned what was written. The slowest Keep Alive took {_slowestKeepAlive.TotalMilliseconds:F0} ms.");
    }

    /// <summary>Reads, writes, trims and flushes blocks that no other worker touches, and keeps a copy of what they should hold.</summary>
    private async Task MixAsync(HostQueue queue, int worker, CancellationToken over)
    {
        var random = new Random(worker);
        byte[] expected = new byte[BlocksOfWorker * BlockBytes], buffer = new byte[LongestCommandBlocks * BlockBytes];
        while (!over.IsCancellationRequested)
        {
            int blocks = random.Next(1, (random.Next(10) == 0 ? LongestCommandBlocks : 16) + 1);
            int first = random.Next(BlocksOfWorker - blocks + 1);
            ulong lba = (ulong)(worker * BlocksOfWorker + first);
            var copy = expected.AsMemory(first * BlockBytes, blocks * BlockBytes);
            switch (random.Next(100))
            {
                case < 45:
                    Random.Shared.NextBytes(copy.Span);
                    await queue.ExecuteAsync(Commands.Write(lba, blocks), copy);
                    break;
                case < 47:
                    copy.Span.Clear();
                    await queue.ExecuteAsync(Commands.WriteZeroes(lba, blocks));
                    break;
                case < 49:
                    copy.Span.Clear();
                    byte[] range = [.. Wire.ToBytes(0u), .. Wire.ToBytes(blocks), .. Wire.ToBytes(lba)];
                    await queue.ExecuteAsync(Commands.Deallocate(ranges: 1), range);
                    break;
                case < 50:
                    await queue.ExecuteAsync(Commands.Flush());
                    break;
                default:
                    await queue.ExecuteAsync(Commands.Read(lba, blocks), buffer.AsMemory(0, copy.Length));
                    if (!buffer.AsSpan().StartsWith(copy.Span))
                    {
                        throw new CommandFailedException($"{blocks} blocks from {lba} are not what was written.");
                    }

                    break;
            }

            Interlocked.Increment(ref _commands);
        }
    }

    /// <summary>A second host that connects, reads the SMART log and leaves, again and again.</summary>
    private async Task VisitAsync(DaemonProcess daemon, CancellationToken over)
    {
        var options = HostOptions.Unique();
        for (; !over.IsCancellationRequested; _visits++)
        {
            await using (var visitor = await daemon.ConnectAsync(options))
            {
                await visitor.GetLogPageAsync(LogId.Smart, length: 512);
            }

            await Task.Delay(TimeSpan.FromMilliseconds(250), CancellationToken.None);
        }
    }

    private async Task KeepAliveAsync(NvmeHost host, CancellationToken over)
    {
        while (!over.IsCancellationRequested)
        {
            long started = Stopwatch.GetTimestamp();
            await host.Admin.ExecuteAsync(new Spec.Command { Opcode = (byte)AdminOpcode.KeepAlive });
            _slowestKeepAlive = TimeSpan.FromTicks(Math.Max(_slowestKeepAlive.Ticks, Stopwatch.GetElapsedTime(started).Ticks));
            if (_slowestKeepAlive > KeepAliveTimeout)
            {
                throw new CommandFailedException($"A Keep Alive took {_slowestKeepAlive.TotalSeconds:F1} s, at which Linux resets the controller.");
            }

            await Task.Delay(TimeSpan.FromMilliseconds(250), CancellationToken.None);
        }
    }
}
