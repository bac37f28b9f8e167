using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>SMART / Health Information Extended, C0h (datacenter section 4.8.5).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct DatacenterSmartLog
{
    public const int Size = 512;

    /// <summary>The Capacitor Health of a drive without power-loss protection.</summary>
    public const ushort NoCapacitor = 0xFFFF;

    [FieldOffset(0)] public UInt128 MediaBytesWritten;
    [FieldOffset(16)] public UInt128 MediaBytesRead;
    [FieldOffset(32)] public Count48 BadUserBlocks;
    [FieldOffset(38)] public ushort BadUserBlocksNormalized; // percent of spares left
    [FieldOffset(40)] public Count48 BadSystemBlocks;
    [FieldOffset(46)] public ushort BadSystemBlocksNormalized;
    [FieldOffset(48)] public ulong XorRecoveries;
    [FieldOffset(56)] public ulong UncorrectableReads;
    [FieldOffset(64)] public ulong SoftEccErrors;
    [FieldOffset(72)] public uint EndToEndDetected;
    [FieldOffset(76)] public uint EndToEndCorrected;
    [FieldOffset(80)] public byte SystemPercentageUsed;
    [FieldOffset(81)] public Count56 RefreshedBlocks;
    [FieldOffset(88)] public uint MaxEraseCount;
    [FieldOffset(92)] public uint MinEraseCount;
    [FieldOffset(96)] public byte ThrottleEvents;
    [FieldOffset(97)] public byte ThrottleLevel;
    [FieldOffset(98)] public byte ErrataVersion;
    [FieldOffset(99)] public ushort PointVersion;
    [FieldOffset(101)] public ushort MinorVersion;
    [FieldOffset(103)] public byte MajorVersion;
    [FieldOffset(104)] public ulong PcieCorrectableErrors;
    [FieldOffset(112)] public uint IncompleteShutdowns;
    [FieldOffset(120)] public byte FreeBlocksPercent;
    [FieldOffset(128)] public ushort CapacitorHealth; // percent
    [FieldOffset(130)] public byte NvmeErrata; // an ASCII letter
    [FieldOffset(136)] public ulong UnalignedWrites;
    [FieldOffset(144)] public ulong SecurityVersion;
    [FieldOffset(152)] public ulong BlocksInUse; // the sum of NUSE
    [FieldOffset(160)] public UInt128 PlpStarts;
    [FieldOffset(176)] public UInt128 EnduranceEstimate; // bytes
    [FieldOffset(192)] public ulong PcieRetrainings;
    [FieldOffset(200)] public ulong PowerStateChanges;
    [FieldOffset(494)] public LogSignature Signature;

    public static LogSignature Expected => new(3, new UInt128(0xAFD514C97C6F4F9C, 0xA4F2BFEA2810AFC5));
}
