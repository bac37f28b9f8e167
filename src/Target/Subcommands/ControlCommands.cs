using System.CommandLine;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The subcommands that act on a running daemon through its control API.</summary>
internal static class ControlCommands
{
    public static IEnumerable<Command> All() => [];
}
