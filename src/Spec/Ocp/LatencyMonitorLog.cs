using System.Diagnostics.CodeAnalysis;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>Latency Monitor, C3h (datacenter section 4.8.9).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct LatencyMonitorLog
{
    public const int Size = 512;
    public const byte Enabled = 1 << 0;
    public const byte SupportsLargestMode = 1 << 1;
    public const byte SupportsMeasuredLatency = 1 << 2;

    [FieldOffset(0)] public byte Status;
    [FieldOffset(2)] public ushort Timer; // 5 minutes
    [FieldOffset(4)] public ushort TimerThreshold; // 5 minutes
    [FieldOffset(6)] public LatencyThresholds Thresholds;
    [FieldOffset(10)] public ushort LargestModes; // Active Latency Configuration, a bit for each counter
    [FieldOffset(12)] public byte MinimumWindow; // 100 ms
    [FieldOffset(32)] public LatencyBuckets Active;
    [FieldOffset(240)] public LatencyBuckets Static;
    [FieldOffset(448)] public ushort DebugTriggers; // a bit for each counter
    [FieldOffset(450)] public LatencyDebugRecord Debug;
    [FieldOffset(494)] public LogSignature Signature;

    public static LogSignature Expected => new(1, new UInt128(0x85D45E58D4E64370, 0x9C6C84D08CC07A92));
}

internal enum MonitoredCommand
{
    Read,
    Write,
    Deallocate,
}

/// <summary>One of the twelve counters: a kind of command in one of the four buckets.</summary>
internal readonly record struct LatencyCounter(int Bucket, MonitoredCommand Command)
{
    public const int Count = 12;
    public const ushort AllBits = (1 << Count) - 1;

    public int Index => 3 * Bucket + (int)Command;

    /// <summary>Its place in each field that has a bit for every counter.</summary>
    public ushort Bit => (ushort)(1 << Index);
}

/// <summary>The active or the static buckets. Counts ascend by bucket and descend by command; stamps and latencies descend by both.</summary>
[StructLayout(LayoutKind.Explicit, Size = 208, Pack = 1)]
internal struct LatencyBuckets
{
    public const ulong NoStamp = ulong.MaxValue;

    [FieldOffset(0)] private InlineArray16<uint> _counts;
    [FieldOffset(64)] private InlineArray12<ulong> _stamps;
    [FieldOffset(160)] private InlineArray12<ushort> _milliseconds;

    /// <summary>Latency Stamp Units: a bit for each stamp that counts from a host's timestamp, and not from power-on hours.</summary>
    [FieldOffset(184)] public ushort HostStamps;

    public static LatencyBuckets Empty
    {
        get
        {
            var empty = default(LatencyBuckets);
            ((Span<ulong>)empty._stamps).Fill(NoStamp);
            return empty;
        }
    }

    [UnscopedRef]
    public ref uint Count(LatencyCounter counter) => ref _counts[4 * counter.Bucket + 3 - (int)counter.Command];

    [UnscopedRef]
    public ref ulong Stamp(LatencyCounter counter) => ref _stamps[LatencyCounter.Count - 1 - counter.Index];

    [UnscopedRef]
    public ref ushort Milliseconds(LatencyCounter counter) => ref _milliseconds[LatencyCounter.Count - 1 - counter.Index];
}

/// <summary>Thresholds A to D, where the buckets begin. Zero is 5 ms, and each step is 5 ms more.</summary>
[InlineArray(Count)]
internal struct LatencyThresholds
{
    public const int Count = 4;

    private byte _first;

    public readonly bool Ascend => this[0] < this[1] && this[1] < this[2] && this[2] < this[3];

    public readonly TimeSpan Of(int bucket) => TimeSpan.FromMilliseconds(5 * (this[bucket] + 1));
}

/// <summary>LMDATA-29 to LMDATA-33.</summary>
[StructLayout(LayoutKind.Explicit, Size = 15, Pack = 1)]
internal struct LatencyDebugRecord
{
    [FieldOffset(0)] public ushort Milliseconds;
    [FieldOffset(2)] public ulong Stamp;
    [FieldOffset(10)] public ushort Pointer;
    [FieldOffset(12)] public ushort Source; // the bit of the counter that triggered it, or zero if there is no debug log
    [FieldOffset(14)] public byte IsHostStamp;
}

/// <summary>The start of the data of the Latency Monitor feature, C5h (datacenter section 4.12.10.1). The rest is reserved.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct LatencyMonitorSettings
{
    public const int Size = 13;

    [FieldOffset(0)] public ushort TimerThreshold;
    [FieldOffset(2)] public LatencyThresholds Thresholds;
    [FieldOffset(6)] public ushort LargestModes;
    [FieldOffset(8)] public byte MinimumWindow;
    [FieldOffset(9)] public ushort DebugTriggers;
    [FieldOffset(11)] public DebugLogDiscard Discard;
    [FieldOffset(12)] public byte Enable;

    /// <summary>LMDATA-1 to LMDATA-10, and LMDATA-28.</summary>
    public static LatencyMonitorSettings Factory => new()
    {
        TimerThreshold = 0x07E0,
        Thresholds = Wire.Read<LatencyThresholds>([0x05, 0x13, 0x1E, 0x2E]),
        LargestModes = LatencyCounter.AllBits,
        MinimumWindow = 0x0A,
        DebugTriggers = 0x0FC0,
        Enable = LatencyMonitorLog.Enabled,
    };
}

/// <summary>LMDS-9.</summary>
internal enum DebugLogDiscard : byte
{
    Keep,
    DiscardAndConfigure,
    DiscardOnly,
}
