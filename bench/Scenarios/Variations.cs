using System.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>What each setting that touches the I/O path costs, beside the default drive.</summary>
internal sealed class Variations : IScenario
{
    private const int SectorBytes = 512;

    private readonly Rounds _rounds = new(defaultCount: 3);

    public Command Create() => Rig.Scenario(
        "variations", "The five loads with 512-byte blocks, digests and --durability host", [_rounds.Count, _rounds.Seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var standard = await Contender.StartOursAsync(rig, "4096-byte blocks");
        var sectors = await Contender.StartOursAsync(rig, "512-byte blocks", "--block-size", $"{SectorBytes}");
        Contender[] contenders =
        [
            standard,
            sectors,
            new(rig, "512-byte blocks, 512-byte commands for 4K", sectors.Process, sectors.Address)
            {
                Adapt = load => load.Bytes == Load.RandomRead.Bytes ? load with { Bytes = SectorBytes } : load,
            },
            new(rig, "Header and data digests", standard.Process, standard.Address) { Adapt = load => load with { Digests = true } },
            await StartDurableAsync(rig),
        ];
        await _rounds.RunAsync(parsed, contenders, Load.Standard);
        Rounds.PrintIops(contenders, Load.Standard);
    }

    /// <summary>This drive is only filled: reaching a steady state at the pace of the disk's syncs would take minutes.</summary>
    private static async Task<Contender> StartDurableAsync(Rig rig)
    {
        var daemon = await rig.ServePinnedAsync(
            "--capacity", $"{Contender.NamespaceBytes}", "--overprovision", "28", "--block-size", "4096", "--durability", "host");
        var durable = new Contender(rig, "--durability host", daemon.Process, TargetAddress.Of(daemon));
        await durable.FillAsync(Contender.NamespaceBytes);
        return durable;
    }
}
