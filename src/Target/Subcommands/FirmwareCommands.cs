using System.CommandLine;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The subcommands that deal with firmware images.</summary>
internal static class FirmwareCommands
{
    public static IEnumerable<Command> All() => [];
}
