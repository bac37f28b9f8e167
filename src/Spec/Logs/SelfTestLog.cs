using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Device Self-test log, 06h (NVMe 1.4, section 5.14.1.6).</summary>
[StructLayout(LayoutKind.Explicit, Size = 564, Pack = 1)]
internal struct SelfTestLog
{
    public const int MaxResults = 20;

    [FieldOffset(0)] public SelfTestCode CurrentOperation;
    [FieldOffset(1)] public byte PercentComplete;
    [FieldOffset(4)] public SelfTestEntries Results; // newest first
}

[InlineArray(SelfTestLog.MaxResults)]
internal struct SelfTestEntries
{
    private SelfTestEntry _first;
}

[StructLayout(LayoutKind.Explicit, Size = 28, Pack = 1)]
internal struct SelfTestEntry(SelfTestCode code, SelfTestOutcome outcome)
{
    /// <summary>The NSID, the LBA and both parts of the status are valid.</summary>
    public const byte AllDiagnosticsValid = 0xF;

    [FieldOffset(0)] public byte Status = (byte)((int)code << 4 | (int)outcome);
    [FieldOffset(1)] public byte FailedSegment;
    [FieldOffset(2)] public byte ValidDiagnostics;
    [FieldOffset(4)] public ulong PowerOnHours;
    [FieldOffset(12)] public uint NamespaceId;
    [FieldOffset(16)] public ulong FailingLba;
    [FieldOffset(24)] public StatusBytes FailingStatus;
}

internal enum SelfTestOutcome : byte
{
    Passed = 0x0,
    AbortedByCommand = 0x1,
    AbortedByReset = 0x2,
    AbortedByNamespaceRemoval = 0x3,
    AbortedByFormat = 0x4,
    SegmentFailed = 0x7,
    AbortedBySanitize = 0x9,
    Unused = 0xF,
}

/// <summary>A status as the logs hold it: the Status Code Type, then the Status Code.</summary>
[StructLayout(LayoutKind.Explicit, Size = 2)]
internal readonly struct StatusBytes(Status status)
{
    [FieldOffset(0)] public readonly byte Type = (byte)((int)status >> 8);
    [FieldOffset(1)] public readonly byte Code = (byte)status;
}
