using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>How a controller can reach the namespaces of an ANA group (NVMe 1.4, section 8.20.3).</summary>
public enum AnaState : byte
{
    Optimized = 0x1,
    NonOptimized = 0x2,
    Inaccessible = 0x3,
    PersistentLoss = 0x4,
    Change = 0xF,
}

/// <summary>The header of the Asymmetric Namespace Access log, 0Ch (NVMe 1.4, section 5.14.1.12).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct AnaLogHeader
{
    public const int Size = 16;

    /// <summary>RGO, in the log specific field: leave out the NSIDs.</summary>
    public const byte GroupsOnly = 1;

    [FieldOffset(0)] public ulong ChangeCount;
    [FieldOffset(8)] public ushort GroupCount;
}

/// <summary>An ANA group descriptor. Its NSIDs follow it, in rising order.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct AnaGroupDescriptor
{
    public const int Size = 32;

    [FieldOffset(0)] public uint GroupId;
    [FieldOffset(4)] public uint NamespaceCount;
    [FieldOffset(8)] public ulong ChangeCount;
    [FieldOffset(16)] public AnaState State;
}
