using System.CommandLine;
using NvmeTarget.Target.Subcommands;

namespace NvmeTarget.Target.CommandLine;

internal static class CommandTree
{
    /// <summary>Every family of subcommands, in the order that help lists them.</summary>
    private static IEnumerable<Command> Subcommands() =>
    [
        Serving.ServeCommand.Create(),
        Health.HealthCommand.Create(),
        .. ControlCommands.All(),
        .. ManagementCommands.All(),
        Loads.BenchCommand.Create(),
        .. PluginCommands.All(),
        .. MediaCommands.All(),
        Copying.CloneCommand.Create(),
        Copying.ImageCommands.CreateExport(),
        Copying.ImageCommands.CreateImport(),
        .. SecurityCommands.All(),
        .. FirmwareCommands.All(),
        Configuration.SchemaCommand.Create(),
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
