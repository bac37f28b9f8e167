using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>Block 0 of the two telemetry logs, 07h and 08h (NVMe 1.4, sections 5.14.1.7 and 5.14.1.8).</summary>
[StructLayout(LayoutKind.Explicit, Size = BlockSize)]
internal struct TelemetryHeader
{
    public const int BlockSize = 512;

    /// <summary>The bit of LSP that asks for a new host-initiated log.</summary>
    public const byte Create = 1;

    [FieldOffset(0)] public LogId Log;
    [FieldOffset(5)] public Bytes3 Oui;
    [FieldOffset(8)] public ushort Area1LastBlock;
    [FieldOffset(10)] public ushort Area2LastBlock;
    [FieldOffset(12)] public ushort Area3LastBlock;
    [FieldOffset(381)] public byte HostGeneration; // in log 07h only
    [FieldOffset(382)] public byte ControllerDataAvailable;
    [FieldOffset(383)] public byte ControllerGeneration;
    [FieldOffset(384)] public ReasonIdentifier Reason;
}

[InlineArray(128)]
internal struct ReasonIdentifier
{
    private byte _first;
}
