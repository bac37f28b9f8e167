using System.CommandLine;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The plug-in commands that the OCP specifications name, sent over NVMe/TCP.</summary>
internal static class PluginCommands
{
    public static IEnumerable<Command> All() => [];
}
