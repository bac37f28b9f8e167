using System.CommandLine;
using NvmeTarget.Target.Labels;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The subcommands that deal with a drive's credentials.</summary>
internal static class SecurityCommands
{
    public static IEnumerable<Command> All() => [LabelCommand.Create()];
}
