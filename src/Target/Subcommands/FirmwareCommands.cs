using System.CommandLine;
using NvmeTarget.Target.Firmware;

namespace NvmeTarget.Target.Subcommands;

/// <summary>The subcommands that deal with firmware images.</summary>
internal static class FirmwareCommands
{
    public static IEnumerable<Command> All() => [new Command("firmware", "Work with firmware images") { MakeFirmwareCommand.Create() }];
}
