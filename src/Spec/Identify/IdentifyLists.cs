using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>A Namespace Granularity List with one descriptor for all formats (TP 4056 figures 255 and 256).</summary>
[StructLayout(LayoutKind.Explicit, Size = 48)]
internal struct NamespaceGranularityList
{
    [FieldOffset(32)] public ulong SizeGranularity; // bytes
    [FieldOffset(40)] public ulong CapacityGranularity; // bytes
}

/// <summary>An entry of the UUID List, whose first entry is reserved (TP 4056 figures 257 and 258).</summary>
[StructLayout(LayoutKind.Explicit, Size = 32)]
internal struct UuidListEntry
{
    [FieldOffset(0)] public byte Association;
    [FieldOffset(16)] public Bytes16 Uuid;
}
