using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>Firmware Activation History, C2h (datacenter section 4.8.7.1).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct ActivationHistoryLog
{
    public const int Size = 4096;
    public const int Capacity = 20;

    [FieldOffset(0)] public LogId Log;
    [FieldOffset(4)] public uint Count;

    /// <summary>A ring: the twenty-first entry takes the place of the first (FWHST-LOG-1).</summary>
    [FieldOffset(8)] public ActivationEntries Entries;

    [FieldOffset(4078)] public LogSignature Signature;

    public static LogSignature Expected => new(1, new UInt128(0xD11CF3AC8AB24DE2, 0xA3F6DAB4769A796D));
}

/// <summary>Datacenter section 4.8.7.2.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct ActivationEntry
{
    public const int Size = 64;
    public const byte CurrentVersion = 1;

    [FieldOffset(0)] public byte Version;
    [FieldOffset(1)] public byte Length;
    [FieldOffset(4)] public ushort Number; // Firmware Activation Count
    [FieldOffset(6)] public Timestamp Timestamp;
    [FieldOffset(22)] public ulong PowerCycles;
    [FieldOffset(30)] public Bytes8 PreviousRevision;
    [FieldOffset(38)] public Bytes8 NewRevision;
    [FieldOffset(46)] public byte Slot;
    [FieldOffset(47)] public byte CommitAction;
    [FieldOffset(48)] public Status Result;
}

[InlineArray(ActivationHistoryLog.Capacity)]
internal struct ActivationEntries
{
    private ActivationEntry _first;
}
