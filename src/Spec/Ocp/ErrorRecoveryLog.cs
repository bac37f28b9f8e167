using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>Error Recovery, C1h (datacenter section 4.8.6).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct ErrorRecoveryLog
{
    public const int Size = 512;

    [FieldOffset(0)] public ushort ResetWaitMilliseconds;
    [FieldOffset(2)] public ResetActions ResetActions;
    [FieldOffset(3)] public RecoveryActions RecoveryActions;
    [FieldOffset(4)] public ulong PanicId;
    [FieldOffset(12)] public PanicNotices Notices; // Device Capabilities
    [FieldOffset(29)] public ResetActions PostResetActions; // Device Recovery Action 2
    [FieldOffset(30)] public byte PostResetTimeoutSeconds;
    [FieldOffset(494)] public LogSignature Signature;

    public static LogSignature Expected => new(2, new UInt128(0x5A1983BA3DFD4DAB, 0xAE3430FE2131D944));
}

/// <summary>EREC-2 and EREC-14.</summary>
[Flags]
internal enum ResetActions : byte
{
    None = 0,
    ControllerReset = 1 << 0,
    SubsystemReset = 1 << 1,
    PowerCycle = 1 << 4,
}

/// <summary>EREC-3.</summary>
[Flags]
internal enum RecoveryActions : byte
{
    None = 0,
    NoActionRequired = 1 << 0,
    Format = 1 << 1,
}

/// <summary>EREC-5.</summary>
[Flags]
internal enum PanicNotices : uint
{
    None = 0,
    AsyncEvent = 1 << 0,
    FatalStatus = 1 << 1,
}

/// <summary>The error injection types of ERRIE-3.</summary>
internal enum PanicType : ushort
{
    ControllerHang = 1,
    NandHang,
    PlpDefect,
    FirmwareError,
    DramCorruptionCritical,
    DramCorruptionNonCritical,
    NandCorruption,
    SramCorruption,
    HardwareMalfunction,
    NoSpares,
}

/// <summary>One entry in the data of the Error Injection feature, C0h (datacenter section 4.12.2.1).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct ErrorInjectionEntry
{
    public const int Size = 32;
    public const byte Enabled = 1 << 0;
    public const byte SingleInstance = 1 << 1;

    /// <summary>Zero in an unused entry (ERRI-4).</summary>
    [FieldOffset(0)] public uint Head;

    [FieldOffset(0)] public byte Flags;
    [FieldOffset(2)] public PanicType Type;
    [FieldOffset(4)] public ushort ReadsBeforePanic; // NRTDP
}
