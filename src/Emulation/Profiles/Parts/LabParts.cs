using NvmeTarget.Emulation.CommandSets;
using NvmeTarget.Emulation.CommandSets.KeyValue;
using NvmeTarget.Emulation.CommandSets.Placement;
using NvmeTarget.Emulation.CommandSets.Protection;
using NvmeTarget.Emulation.CommandSets.Zoned;

namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>The command sets and features beyond the OCP specifications.</summary>
internal static class LabParts
{
    public static Part[] All { get; } =
    [
        new(ZonedCommandSet.Section, drive => new ZonedCommandSet(drive)),
        new(KeyValueCommandSet.Section, drive => new KeyValueCommandSet(drive)),
        new(BlockCopy.Section, drive => new BlockCopy(drive)),
        new(ProtectionInformation.Section, drive => new ProtectionInformation(drive)),
        new(DataPlacement.Section, drive => new DataPlacement(drive)),
    ];
}
