using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>What namespaces of every command set have: Identify with CNS 08h (NVMe 2.0).</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
internal struct IdentifyIndependentNamespace(in IdentifyNamespace described, bool isReady)
{
    [FieldOffset(0)] public NamespaceFeatures Features = described.Features & NamespaceFeatures.IdentifiersNeverReused; // NSFEAT
    [FieldOffset(1)] public byte Sharing = described.Sharing; // NMIC
    [FieldOffset(2)] public byte ReservationCapabilities = described.ReservationCapabilities; // RESCAP
    [FieldOffset(3)] public byte FormatProgress = described.FormatProgress; // FPI
    [FieldOffset(4)] public uint AnaGroupId = described.AnaGroupId; // ANAGRPID
    [FieldOffset(8)] public byte WriteProtected = described.WriteProtected; // NSATTR bit 0
    [FieldOffset(12)] public ushort EnduranceGroupId = described.EnduranceGroupId; // ENDGID
    [FieldOffset(14)] public bool IsReady = isReady; // NSTAT bit 0
}
