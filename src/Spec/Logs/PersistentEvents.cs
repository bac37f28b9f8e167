using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The start of the Persistent Event Log, 0Dh (NVMe 1.4, section 5.14.1.13). Events follow, newest first.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct PersistentLogHeader()
{
    public const int Size = 512;

    [FieldOffset(0)] public LogId Log = LogId.PersistentEvents;
    [FieldOffset(4)] public uint EventCount; // TNEV
    [FieldOffset(8)] public ulong TotalLength; // TLL, bytes
    [FieldOffset(16)] public byte Revision = 1;
    [FieldOffset(18)] public ushort HeaderLength = Size - 20; // what follows this field
    [FieldOffset(20)] public Timestamp Timestamp;
    [FieldOffset(28)] public UInt128 PowerOnHours;
    [FieldOffset(44)] public ulong PowerCycles;
    [FieldOffset(52)] public ushort VendorId;
    [FieldOffset(54)] public ushort SubsystemVendorId;
    [FieldOffset(56)] public Bytes20 SerialNumber;
    [FieldOffset(76)] public Bytes40 ModelNumber;
    [FieldOffset(116)] public Bytes256 SubsystemNqn;
    [FieldOffset(480)] public Bytes32 SupportedEvents; // a bit for each type
}

/// <summary>The Action in LSP.</summary>
internal enum PersistentLogAction : byte
{
    Read,
    EstablishContextAndRead,
    ReleaseContext,
}

internal enum PersistentEventType : byte
{
    SmartSnapshot = 0x01,
    FirmwareCommit = 0x02,
    TimestampChange = 0x03,
    PowerOnOrReset = 0x04,
    HardwareError = 0x05,
    ChangeNamespace = 0x06,
    FormatStart = 0x07,
    FormatCompletion = 0x08,
    SanitizeStart = 0x09,
    SanitizeCompletion = 0x0A,
    TelemetryCreated = 0x0C,
    ThermalExcursion = 0x0D,
}

/// <summary>What every event starts with. The structures below are the data that follows it.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct PersistentEventHeader()
{
    public const int Size = 24;

    [FieldOffset(0)] public PersistentEventType Type;
    [FieldOffset(1)] public byte TypeRevision = 1;
    [FieldOffset(2)] public byte HeaderLength = Size - 3; // EHL: what follows this field
    [FieldOffset(4)] public ushort ControllerId;
    [FieldOffset(6)] public Timestamp Timestamp;
    [FieldOffset(22)] public ushort DataLength; // EL
}

[StructLayout(LayoutKind.Explicit, Size = 22, Pack = 1)]
internal struct FirmwareCommitEventData
{
    [FieldOffset(0)] public Bytes8 OldRevision;
    [FieldOffset(8)] public Bytes8 NewRevision;
    [FieldOffset(16)] public CommitAction Action;
    [FieldOffset(17)] public byte Slot;
    [FieldOffset(18)] public StatusBytes Status;
    [FieldOffset(20)] public ushort VendorResult;
}

[StructLayout(LayoutKind.Explicit, Size = 16)]
internal struct TimestampChangeEventData
{
    [FieldOffset(0)] public Timestamp Previous;
    [FieldOffset(8)] public ulong MillisecondsSinceReset;
}

/// <summary>The firmware revision, and a list of one controller.</summary>
[StructLayout(LayoutKind.Explicit, Size = 44, Pack = 1)]
internal struct ResetEventData
{
    [FieldOffset(0)] public Bytes8 FirmwareRevision;
    [FieldOffset(8)] public ushort ControllerId;
    [FieldOffset(10)] public ResetActivation Activation;
    [FieldOffset(11)] public byte WasFormatting; // Operation in Progress, bit 0
    [FieldOffset(24)] public uint PowerCycles;
    [FieldOffset(28)] public ulong PowerOnMilliseconds;
    [FieldOffset(36)] public Timestamp Timestamp;
}

/// <summary>What a reset did to the firmware.</summary>
internal enum ResetActivation : byte
{
    None,
    Activated,
    Failed,
}

/// <summary>The code of an NVM Subsystem Hardware Error event. Two reserved bytes and the additional information follow it.</summary>
internal enum HardwareErrorCode : ushort
{
    PcieCorrectable = 0x01,
    PcieNonFatal = 0x02,
    PcieFatal = 0x03,
    LinkStatusChange = 0x04,
    LinkNotActive = 0x05,
    CriticalWarning = 0x06,
    UnexpectedPowerLoss = 0x08,
    ControllerFatal = 0x09,
    MediaAndDataIntegrity = 0x0A,
}

[StructLayout(LayoutKind.Explicit, Size = 48)]
internal struct ChangeNamespaceEventData
{
    [FieldOffset(0)] public uint Dword10;
    [FieldOffset(8)] public ulong Size; // NSZE
    [FieldOffset(24)] public ulong Capacity; // NCAP
    [FieldOffset(32)] public byte FormattedSize; // FLBAS
    [FieldOffset(33)] public byte ProtectionSettings; // DPS
    [FieldOffset(34)] public byte Sharing; // NMIC
    [FieldOffset(36)] public uint AnaGroupId;
    [FieldOffset(44)] public uint NamespaceId; // ECN 007, figure 226
}

[StructLayout(LayoutKind.Explicit, Size = 12)]
internal struct FormatStartEventData
{
    [FieldOffset(0)] public uint NamespaceId;
    [FieldOffset(4)] public FormatAttributes Attributes;
    [FieldOffset(8)] public uint Dword10;
}

[StructLayout(LayoutKind.Explicit, Size = 12)]
internal struct FormatCompletionEventData
{
    [FieldOffset(0)] public uint NamespaceId;
    [FieldOffset(4)] public byte SmallestProgress; // percent that remained
    [FieldOffset(5)] public byte HasFailed; // Format NVM Status, bit 0
    [FieldOffset(8)] public ushort StatusField;
}

[StructLayout(LayoutKind.Explicit, Size = 12)]
internal struct SanitizeStartEventData
{
    [FieldOffset(0)] public SanitizeCapabilities Capabilities;
    [FieldOffset(4)] public uint Dword10;
    [FieldOffset(8)] public uint Dword11;
}

[StructLayout(LayoutKind.Explicit, Size = 8)]
internal struct SanitizeCompletionEventData
{
    [FieldOffset(0)] public ushort Progress; // SPROG
    [FieldOffset(2)] public ushort Status; // SSTAT
}

/// <summary>The Threshold of a Thermal Excursion event, which follows a byte of kelvins beyond it.</summary>
internal enum ThermalTransition : byte
{
    AboveWarning = 0x01,
    AboveCritical = 0x02,
    AboveLightThrottle = 0x03,
    AboveHeavyThrottle = 0x04,
    BackToNormal = 0x88,
    ThrottlingEnded = 0x89,
}
