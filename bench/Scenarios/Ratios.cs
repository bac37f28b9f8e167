using System.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>The five standard loads against us and against SPDK.</summary>
internal sealed class Ratios : IScenario
{
    private static readonly Row[] AllRows =
    [
        new("plain-ram", Contender.Plain, Contender.RamDisk),
        new("plain-file", Contender.Plain, Contender.FileDisk),
        new("encrypted-file", Contender.Encrypted, Contender.FileDisk),
    ];

    private readonly Rounds _rounds = new(defaultCount: 15);
    private readonly Option<string[]> _loads = Choice("--loads", [.. Load.Standard.Select(load => load.Name)]);
    private readonly Option<string[]> _rows = Choice("--rows", [.. AllRows.Select(row => row.Name)]);
    private readonly Option<string[]> _serve = new("--serve") { Description = "One more word for serve, as in --serve=--seed=1" };

    public Command Create() => Rig.Scenario(
        "ratios", "Five loads against nvme-target and, with --spdk, against SPDK", [_loads, _rows, _rounds.Count, _rounds.Seconds, _serve], RunAsync);

    private static Option<string[]> Choice(string name, string[] all) =>
        new Option<string[]>(name) { AllowMultipleArgumentsPerToken = true, DefaultValueFactory = _ => all }.AcceptOnlyFromAmong(all);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var loads = Load.Standard.Where(load => parsed.GetRequiredValue(_loads).Contains(load.Name)).ToList();

        // Two of our drives would dirty enough of the page cache to keep the kernel writing it back, which one alone does not.
        foreach (var rows in AllRows.Where(row => parsed.GetRequiredValue(_rows).Contains(row.Name)).GroupBy(row => row.Ours))
        {
            await using var pass = rig.Nest();
            await CompareAsync(pass, parsed, [.. rows], loads);
        }
    }

    private async Task CompareAsync(Rig rig, ParseResult parsed, List<Row> rows, List<Load> loads)
    {
        var contenders = new List<Contender>();
        foreach (string name in rows.Select(row => row.Ours).Concat(rig.Spdk is null ? [] : rows.Select(row => row.Peer)).Distinct())
        {
            contenders.Add(await Contender.StartAsync(rig, name, parsed.GetValue(_serve) ?? []));
        }

        await _rounds.RunAsync(parsed, contenders, loads);
        Rounds.PrintIops(contenders, loads);
        if (rig.Spdk is not null)
        {
            var byName = contenders.ToDictionary(contender => contender.Name);
            Report.Table(["Ratio of", "to", .. loads.Select(load => load.Name)], rows.Select(row => (string[])
                [row.Ours, row.Peer, .. loads.Select(load => $"{byName[row.Ours].MedianIops(load) / byName[row.Peer].MedianIops(load):F2}")]));
        }
    }

    private sealed record Row(string Name, string Ours, string Peer);
}
