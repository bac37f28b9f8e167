using System.CommandLine;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>What the lab profile's extra parts cost a plain namespace.</summary>
internal sealed class LabProfile : IScenario
{
    private readonly Rounds _rounds = new(defaultCount: 5);

    public Command Create() => Rig.Scenario("lab", "The five loads on datacenter-a and on the lab profile", [_rounds.Count, _rounds.Seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var plain = await Contender.StartOursAsync(rig, "datacenter-a", "--encryption", "off");
        var lab = await Contender.StartOursAsync(rig, "lab", "--encryption", "off", "--profile", "lab");
        await _rounds.RunAsync(parsed, [plain, lab], Load.Standard);
        Rounds.PrintIops([plain, lab], Load.Standard);
    }
}
