using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Identify Namespace data structure of the NVM command set (NVMe 1.4 figure 245).</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
public struct IdentifyNamespace
{
    /// <summary>NMIC: the namespace may be attached to several controllers at once.</summary>
    public const byte MayBeShared = 1;

    /// <summary>FLBAS: metadata travels at the end of each block.</summary>
    public const byte InterleavedMetadata = 1 << 4;

    [FieldOffset(0)] public ulong Size; // NSZE, blocks
    [FieldOffset(8)] public ulong Capacity; // NCAP, blocks
    [FieldOffset(16)] public ulong Utilization; // NUSE, blocks
    [FieldOffset(24)] public NamespaceFeatures Features; // NSFEAT
    [FieldOffset(25)] public byte FormatCount; // NLBAF, zero based
    [FieldOffset(26)] public byte FormattedSize; // FLBAS
    [FieldOffset(27)] public byte MetadataCapabilities; // MC
    [FieldOffset(28)] public byte ProtectionCapabilities; // DPC
    [FieldOffset(29)] public byte ProtectionSettings; // DPS
    [FieldOffset(30)] public byte Sharing; // NMIC
    [FieldOffset(31)] public byte ReservationCapabilities; // RESCAP
    [FieldOffset(32)] public byte FormatProgress; // FPI
    [FieldOffset(33)] public DeallocationFeatures Deallocation; // DLFEAT
    [FieldOffset(34)] public ushort AtomicWriteUnit; // NAWUN, zero based
    [FieldOffset(36)] public ushort AtomicWriteUnitPowerFail; // NAWUPF, zero based
    [FieldOffset(38)] public ushort AtomicCompareAndWriteUnit; // NACWU, zero based
    [FieldOffset(40)] public ushort AtomicBoundarySize; // NABSN
    [FieldOffset(42)] public ushort AtomicBoundaryOffset; // NABO
    [FieldOffset(44)] public ushort AtomicBoundarySizePowerFail; // NABSPF
    [FieldOffset(48)] public UInt128 CapacityBytes; // NVMCAP
    [FieldOffset(64)] public ushort PreferredWriteGranularity; // NPWG, zero based
    [FieldOffset(66)] public ushort PreferredWriteAlignment; // NPWA, zero based
    [FieldOffset(68)] public ushort PreferredDeallocateGranularity; // NPDG, zero based
    [FieldOffset(70)] public ushort PreferredDeallocateAlignment; // NPDA, zero based
    [FieldOffset(72)] public ushort OptimalWriteSize; // NOWS, zero based
    [FieldOffset(74)] public ushort MaxCopyRangeLength; // MSSRL
    [FieldOffset(76)] public uint MaxCopyLength; // MCL
    [FieldOffset(80)] public byte MaxCopyRanges; // MSRC, zero based
    [FieldOffset(92)] public uint AnaGroupId; // ANAGRPID
    [FieldOffset(99)] public byte WriteProtected; // NSATTR bit 0
    [FieldOffset(100)] public ushort NvmSetId; // NVMSETID
    [FieldOffset(102)] public ushort EnduranceGroupId; // ENDGID
    [FieldOffset(104)] public Bytes16 Nguid; // NGUID
    [FieldOffset(120)] public Bytes8 Eui64; // EUI64
    [FieldOffset(128)] public LbaFormats Formats; // LBAF0 to LBAF15

    public readonly int FormatIndex => FormattedSize & 0xF;

    public readonly LbaFormat CurrentFormat => Formats[FormatIndex];
}

/// <summary>An LBA format (TP 4056 figure 246).</summary>
[StructLayout(LayoutKind.Explicit, Size = 4)]
public struct LbaFormat(int blockSize, int metadataSize = 0, byte relativePerformance = 0)
{
    [FieldOffset(0)] public ushort MetadataSize = (ushort)metadataSize; // MS
    [FieldOffset(2)] public byte BlockShift = (byte)BitOperations.Log2((uint)blockSize); // LBADS
    [FieldOffset(3)] public byte RelativePerformance = relativePerformance; // RP, 0 is best

    public readonly int BlockSize => 1 << BlockShift;
}

[InlineArray(16)]
public struct LbaFormats
{
    private LbaFormat _first;
}

/// <summary>NSFEAT.</summary>
[Flags]
public enum NamespaceFeatures : byte
{
    None = 0,
    AtomicUnits = 1 << 1,
    ErrorOnUnwrittenBlocks = 1 << 2,
    IdentifiersNeverReused = 1 << 3,
    PerformanceHints = 1 << 4,
}

/// <summary>DLFEAT.</summary>
[Flags]
public enum DeallocationFeatures : byte
{
    None = 0,
    ReadsZeros = 1 << 0,
    WriteZeroesDeallocates = 1 << 3,
}

/// <summary>NIDT, the type of a namespace identification descriptor (TP 4056 figure 249).</summary>
internal enum NamespaceIdentifierType : byte
{
    End,
    Eui64,
    Nguid,
    Uuid,
    CommandSet,
}
