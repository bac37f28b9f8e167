using System.CommandLine;
using NvmeTarget.Target.Subcommands;

namespace NvmeTarget.Target.CommandLine;

internal static class CommandTree
{
    /// <summary>Every family of subcommands, in the order that help lists them.</summary>
    private static IEnumerable<Command> Subcommands() =>
    [
        Health.HealthCommand.Create(),
        .. ControlCommands.All(),
        .. ManagementCommands.All(),
        .. PluginCommands.All(),
        .. MediaCommands.All(),
        .. SecurityCommands.All(),
        .. FirmwareCommands.All(),
    ];

    public static RootCommand Create()
    {
        var root = new RootCommand("An NVMe/TCP target backed by an emulated SSD. Start with: nvme-target serve");
        foreach (var command in Subcommands())
        {
            root.Subcommands.Add(command);
        }

        return root;
    }
}
