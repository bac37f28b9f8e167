using System.CommandLine;
using NvmeTarget.Target.CommandLine;

var root = new RootCommand("Benchmarks of nvme-target. Each prints a Markdown table.");
Rig.AddOptions(root);
var scenarios = typeof(IScenario).Assembly.GetTypes().Where(type => type.IsClass && type.IsAssignableTo(typeof(IScenario)));
foreach (var scenario in scenarios.OrderBy(type => type.Name, StringComparer.Ordinal))
{
    root.Subcommands.Add(((IScenario)Activator.CreateInstance(scenario)!).Create());
}

return await CommandRunner.RunAsync(root, args);
