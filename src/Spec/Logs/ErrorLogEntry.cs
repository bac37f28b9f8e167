using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>An entry of the Error Information log, 01h (NVMe 1.4, section 5.14.1.1).</summary>
[StructLayout(LayoutKind.Explicit, Size = 64)]
public struct ErrorLogEntry
{
    /// <summary>TRTYPE of NVMe/TCP.</summary>
    public const byte TcpTransport = 3;

    [FieldOffset(0)] public ulong ErrorCount;
    [FieldOffset(8)] public ushort QueueId;
    [FieldOffset(10)] public ushort CommandId;
    [FieldOffset(12)] public ushort StatusField;
    [FieldOffset(14)] public ushort ParameterLocation;
    [FieldOffset(16)] public ulong Lba;
    [FieldOffset(24)] public uint NamespaceId;
    [FieldOffset(29)] public byte TransportType;
    [FieldOffset(32)] public ulong CommandSpecific;
}
