using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>SMART / Health Information Extended, C0h (boot section 5.4.6.2). Media units are those of <see cref="SmartLog.DataUnitBytes"/>.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct BootSmartLog
{
    public const int Size = 512;

    [FieldOffset(0)] public UInt128 TlcUnitsWritten;
    [FieldOffset(16)] public UInt128 SlcUnitsWritten;
    [FieldOffset(32)] public ushort BadUserBlocksNormalized; // percent of spares left
    [FieldOffset(34)] public Count48 BadUserBlocks;
    [FieldOffset(40)] public ulong XorRecoveries;
    [FieldOffset(48)] public ulong UncorrectableReads;
    [FieldOffset(56)] public ulong EndToEndCorrected;
    [FieldOffset(64)] public ulong EndToEndDetected;
    [FieldOffset(72)] public ulong EndToEndUncorrected;
    [FieldOffset(80)] public byte SystemPercentageUsed;
    [FieldOffset(84)] public ulong MinTlcEraseCount;
    [FieldOffset(92)] public ulong MaxTlcEraseCount;
    [FieldOffset(100)] public ulong AverageTlcEraseCount;
    [FieldOffset(108)] public ulong MinSlcEraseCount;
    [FieldOffset(116)] public ulong MaxSlcEraseCount;
    [FieldOffset(124)] public ulong AverageSlcEraseCount;
    [FieldOffset(132)] public ushort ProgramFailsNormalized;
    [FieldOffset(134)] public Count48 ProgramFails;
    [FieldOffset(140)] public ushort EraseFailsNormalized;
    [FieldOffset(142)] public Count48 EraseFails;
    [FieldOffset(148)] public ulong PcieCorrectableErrors;
    [FieldOffset(156)] public byte FreeUserBlocksPercent;
    [FieldOffset(160)] public ulong SecurityVersion;
    [FieldOffset(168)] public byte FreeSystemBlocksPercent;
    [FieldOffset(172)] public UInt128 Deallocations;
    [FieldOffset(188)] public ulong BlocksInUse; // the sum of NUSE
    [FieldOffset(196)] public ushort Erasures; // Format NVM and Sanitize
    [FieldOffset(198)] public byte BackPressurePercent;
    [FieldOffset(202)] public ulong SoftEccErrors;
    [FieldOffset(210)] public ulong RefreshedBlocks;
    [FieldOffset(218)] public ushort BadSystemBlocksNormalized;
    [FieldOffset(220)] public Count48 BadSystemBlocks;
    [FieldOffset(226)] public UInt128 EnduranceEstimate; // bytes
    [FieldOffset(242)] public ushort ThrottleEvents;
    [FieldOffset(244)] public ulong UnalignedWrites;
    [FieldOffset(252)] public UInt128 MediaUnitsRead;
    [FieldOffset(268)] public uint ReadTimeouts;
    [FieldOffset(272)] public uint WriteTimeouts;
    [FieldOffset(276)] public uint DeallocateTimeouts;
    [FieldOffset(284)] public ulong PcieRetrainings;
    [FieldOffset(292)] public ulong PowerStateChanges;
    [FieldOffset(300)] public ushort MajorVersion;
    [FieldOffset(302)] public ushort MinorVersion;
    [FieldOffset(304)] public ushort PointVersion;
    [FieldOffset(306)] public ushort ErrataVersion;
    [FieldOffset(308)] public uint UnitSizeLog2;
    [FieldOffset(312)] public TcgOwnership Ownership;
    [FieldOffset(494)] public LogSignature Signature;

    public static LogSignature Expected => new(1, new UInt128(0xC46DD7920F1E4266, 0xA178D8AC78884365));
}

/// <summary>EXT-SMART-30.</summary>
internal enum TcgOwnership : uint
{
    Unknown,

    /// <summary>The SID's password is still the MSID.</summary>
    Msid,

    Owned,
    SidBlocked,
}
