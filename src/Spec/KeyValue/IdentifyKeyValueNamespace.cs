using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>Identify with CNS 05h and CSI 01h, for a controller that has one KV format.</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
internal struct IdentifyKeyValueNamespace
{
    [FieldOffset(0)] public ulong Size; // NSZE, bytes
    [FieldOffset(16)] public ulong Utilization; // NUSE, bytes
    [FieldOffset(24)] public NamespaceFeatures Features; // NSFEAT
    [FieldOffset(26)] public byte Sharing; // NMIC
    [FieldOffset(27)] public byte ReservationCapabilities; // RESCAP
    [FieldOffset(28)] public byte FormatProgress; // FPI
    [FieldOffset(32)] public uint ValueGranularity; // NOVG, bytes
    [FieldOffset(36)] public uint AnaGroupId; // ANAGRPID
    [FieldOffset(43)] public byte WriteProtected; // NSATTR bit 0
    [FieldOffset(46)] public ushort EnduranceGroupId; // ENDGID
    [FieldOffset(48)] public Bytes16 Nguid; // NGUID
    [FieldOffset(64)] public Bytes8 Eui64; // EUI64
    [FieldOffset(72)] public ushort MaxKeyLength; // KVF0, bytes
    [FieldOffset(76)] public uint MaxValueLength; // KVF0, bytes
    [FieldOffset(80)] public uint MaxKeys; // KVF0
}
