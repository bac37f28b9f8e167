using System.CommandLine;
using NvmeTarget.Target.Management;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The subcommands of the out-of-band management interface.</summary>
internal static class ManagementCommands
{
    public static IEnumerable<Command> All() => [SmbusCommands.Create()];
}
