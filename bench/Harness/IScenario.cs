using System.CommandLine;

namespace NvmeTarget.Bench.Harness;

/// <summary>A subcommand of the benchmark. Every class that implements this is found and listed.</summary>
internal interface IScenario
{
    Command Create();
}
