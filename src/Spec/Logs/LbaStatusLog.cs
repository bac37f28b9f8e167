using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The start of the LBA Status Information log, 0Eh (NVMe 1.4, section 5.14.1.14). Namespace elements follow.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct LbaStatusLogHeader
{
    public const int Size = 16;

    [FieldOffset(0)] public uint Length; // LSLPLEN, bytes
    [FieldOffset(4)] public uint NamespaceCount; // NLSLNE
    [FieldOffset(8)] public uint EstimatedBlocks; // ESTULB
    [FieldOffset(14)] public ushort Generation; // LSGC
}

/// <summary>One namespace of that log. Its ranges follow.</summary>
[StructLayout(LayoutKind.Explicit, Size = 16)]
internal struct LbaStatusNamespace
{
    [FieldOffset(0)] public uint NamespaceId; // NEID
    [FieldOffset(4)] public uint RangeCount; // NLRD
    [FieldOffset(8)] public LbaStatusAction RecommendedAction; // RATYPE
}

/// <summary>The start of the data of Get LBA Status. Descriptors follow.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct LbaStatusListHeader(int descriptorCount, bool isComplete)
{
    public const int Size = 8;

    [FieldOffset(0)] public uint DescriptorCount = (uint)descriptorCount; // NLSD
    [FieldOffset(4)] public byte CompletionCondition = (byte)(isComplete ? 2 : 1); // CMPC
}

/// <summary>A descriptor of Get LBA Status, or, with no status, a range of the log.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct LbaStatusDescriptor(ulong startLba, ulong blockCount, LbaCondition condition = LbaCondition.None)
{
    public const int Size = 16;

    [FieldOffset(0)] public ulong StartLba = startLba;
    [FieldOffset(8)] public uint BlockCount = (uint)(blockCount - 1); // zero based
    [FieldOffset(13)] public LbaCondition Condition = condition;
}

[Flags]
internal enum LbaCondition : byte
{
    None = 0,
    Unrecoverable = 1 << 0,
    MarkedByHost = 1 << 1,
}
