using NvmeTarget.Spec;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Initiator;

/// <summary>Builds the common commands. Counts are true counts, not zero based.</summary>
public static class Commands
{
    private const uint ForceUnitAccessBit = 1u << 30;
    private const uint DeallocateAttribute = 1u << 2;

    public static Command Identify(
        IdentifyKind kind, uint namespaceId = 0, ushort controllerId = 0, CommandSetId commandSet = CommandSetId.Nvm, byte uuidIndex = 0) =>
        new()
        {
            Opcode = (byte)AdminOpcode.Identify,
            NamespaceId = namespaceId,
            Dword10 = (uint)controllerId << 16 | (uint)kind,
            Dword11 = (uint)commandSet << 24,
            Dword14 = uuidIndex,
        };

    /// <param name="length">In bytes; a multiple of four.</param>
    /// <param name="specific">LSP.</param>
    /// <param name="retainEvent">RAE.</param>
    /// <param name="specificId">LSI.</param>
    public static Command GetLogPage(
        LogId log, int length, uint namespaceId = Command.AllNamespaces, ulong offset = 0, byte specific = 0, bool retainEvent = false,
        byte uuidIndex = 0, ushort specificId = 0, CommandSetId commandSet = CommandSetId.Nvm)
    {
        uint dwords = (uint)(length / sizeof(uint) - 1);
        return new Command
        {
            Opcode = (byte)AdminOpcode.GetLogPage,
            NamespaceId = namespaceId,
            Dword10 = dwords << 16 | (retainEvent ? 1u << 15 : 0) | (uint)specific << 8 | (uint)log,
            Dword11 = (uint)specificId << 16 | dwords >> 16,
            Dwords12And13 = offset,
            Dword14 = (uint)commandSet << 24 | uuidIndex,
        };
    }

    /// <param name="select">SEL: 0 current, 1 default, 2 saved, 3 capabilities.</param>
    public static Command GetFeatures(FeatureId id, uint namespaceId = 0, int select = 0, uint dword11 = 0, byte uuidIndex = 0) => new()
    {
        Opcode = (byte)AdminOpcode.GetFeatures,
        NamespaceId = namespaceId,
        Dword10 = (uint)select << 8 | (uint)id,
        Dword11 = dword11,
        Dword14 = uuidIndex,
    };

    public static Command SetFeatures(FeatureId id, uint value, uint namespaceId = 0, bool save = false, byte uuidIndex = 0) => new()
    {
        Opcode = (byte)AdminOpcode.SetFeatures,
        NamespaceId = namespaceId,
        Dword10 = (save ? 1u << 31 : 0) | (uint)id,
        Dword11 = value,
        Dword14 = uuidIndex,
    };

    public static Command Read(ulong lba, int blocks, uint namespaceId = 1) => Blocks(IoOpcode.Read, lba, blocks, namespaceId);

    public static Command Write(ulong lba, int blocks, uint namespaceId = 1, bool forceUnitAccess = false) =>
        Blocks(IoOpcode.Write, lba, blocks, namespaceId, forceUnitAccess ? ForceUnitAccessBit : 0);

    public static Command Compare(ulong lba, int blocks, uint namespaceId = 1) => Blocks(IoOpcode.Compare, lba, blocks, namespaceId);

    public static Command WriteZeroes(ulong lba, int blocks, uint namespaceId = 1) =>
        Blocks(IoOpcode.WriteZeroes, lba, blocks, namespaceId);

    public static Command Flush(uint namespaceId = 1) => new() { Opcode = (byte)IoOpcode.Flush, NamespaceId = namespaceId };

    /// <summary>Dataset Management with the Deallocate attribute. Its data is 16 bytes for each range.</summary>
    public static Command Deallocate(int ranges, uint namespaceId = 1) => new()
    {
        Opcode = (byte)IoOpcode.DatasetManagement,
        NamespaceId = namespaceId,
        Dword10 = (uint)(ranges - 1),
        Dword11 = DeallocateAttribute,
    };

    internal static Command Fabrics(FabricsType type) => new() { Opcode = Command.FabricsOpcode, FabricsType = (byte)type };

    private static Command Blocks(IoOpcode opcode, ulong lba, int blocks, uint namespaceId, uint control = 0)
    {
        ArgumentOutOfRangeException.ThrowIfNegativeOrZero(blocks);
        ArgumentOutOfRangeException.ThrowIfGreaterThan(blocks, ushort.MaxValue + 1);
        return new Command { Opcode = (byte)opcode, NamespaceId = namespaceId, Dwords10And11 = lba, Dword12 = control | (uint)(blocks - 1) };
    }
}
