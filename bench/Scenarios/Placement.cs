using System.CommandLine;
using NvmeTarget.Initiator;
using NvmeTarget.Spec;
using Command = System.CommandLine.Command;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>
/// Write amplification of a full drive under two writers that take turns: a hot one on a twentieth of the drive, and a cold
/// one on the rest. The figures come from the FDP Statistics log, so they do not depend on the machine.
/// </summary>
internal sealed class Placement : IScenario
{
    private const int BlocksPerWrite = 4;
    private const int Depth = 32;
    private const uint DataPlacementDirective = (uint)DirectiveType.DataPlacement << 20;

    private readonly Option<string> _capacity = new("--capacity") { DefaultValueFactory = _ => "128MiB" };
    private readonly Option<int> _passes = new("--passes") { Description = "Drive writes to settle, and as many to measure", DefaultValueFactory = _ => 5 };

    private enum Order
    {
        Random,
        Sequential,
    }

    public Command Create() => Rig.Scenario("placement", "Write amplification with hot and cold data mixed, and on separate handles", [_capacity, _passes], RunAsync);

    private static async Task WriteAsync(NvmeHost host, IEnumerable<(long Place, uint Handle)> writes)
    {
        byte[] data = new byte[BlocksPerWrite * await host.BlockSizeAsync()];
        foreach (var batch in writes.Chunk(Depth))
        {
            var replies = await Task.WhenAll(batch.Select(write =>
            {
                var command = Commands.Write((ulong)write.Place * BlocksPerWrite, BlocksPerWrite);
                return host.IoAsync(command with { Dword12 = command.Dword12 | DataPlacementDirective, Dword13 = write.Handle << 16 }, data);
            }));
            if (replies.Any(reply => reply.Status != Status.Success))
            {
                throw new InvalidOperationException("A write failed.");
            }
        }
    }

    private static async Task<PlacementStatisticsLog> StatisticsAsync(NvmeHost host) =>
        Wire.Read<PlacementStatisticsLog>(await host.GetLogPageAsync(LogId.FdpStatistics, 64, specificId: 1));

    private async Task RunAsync(Rig rig, ParseResult parsed) => Report.Table(["Hot data", "Cold data", "On one handle", "On a handle each"],
    [
        await CompareAsync(rig, parsed, new(Order.Random, Order.Sequential)),
        await CompareAsync(rig, parsed, new(Order.Sequential, Order.Sequential)),
        await CompareAsync(rig, parsed, new(Order.Sequential, Order.Random)),
    ]);

    private async Task<string[]> CompareAsync(Rig rig, ParseResult parsed, Writers writers) =>
    [
        $"{writers.Hot}",
        $"{writers.Cold}",
        $"{await MeasureAsync(rig, parsed, writers, coldHandle: 0):F2}",
        $"{await MeasureAsync(rig, parsed, writers, coldHandle: 1):F2}",
    ];

    private async Task<double> MeasureAsync(Rig rig, ParseResult parsed, Writers writers, uint coldHandle)
    {
        var daemon = await rig.ServeAsync(rig.NewFolder(), "--profile", "lab", "--capacity", parsed.GetRequiredValue(_capacity), "--encryption", "off");
        await using var host = await daemon.ConnectAsync();
        int places = (int)(await host.BlockCountAsync() / BlocksPerWrite), hotPlaces = places / 20;
        var random = new Random(1);
        long turns = 0;
        long Next(Order order, int count) => order == Order.Random ? random.Next(count) : turns / 2 % count;
        var mix = Enumerable.Range(0, places * parsed.GetValue(_passes)).Select(_ =>
            turns++ % 2 == 0 ? (Next(writers.Hot, hotPlaces), 0u) : (hotPlaces + Next(writers.Cold, places - hotPlaces), coldHandle));

        await WriteAsync(host, Enumerable.Range(0, places).Select(place => ((long)place, place < hotPlaces ? 0 : coldHandle)));
        await WriteAsync(host, mix);
        var before = await StatisticsAsync(host);
        await WriteAsync(host, mix);
        var after = await StatisticsAsync(host);
        await daemon.StopAsync();
        return (double)(after.MediaBytesWritten - before.MediaBytesWritten) / (double)(after.HostBytesWritten - before.HostBytesWritten);
    }

    private sealed record Writers(Order Hot, Order Cold);
}
