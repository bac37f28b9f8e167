using System.CommandLine;
using NvmeTarget.Target.Checking;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The subcommands that examine the media in a drive's folder.</summary>
internal static class MediaCommands
{
    public static IEnumerable<Command> All() => [CheckCommand.Create()];
}
