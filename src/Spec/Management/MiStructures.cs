using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Management;

/// <summary>The Composite Controller Status, and each controller's changed flags (NVMe-MI 1.1, sections 5.3 and 5.6).</summary>
[Flags]
internal enum HealthChanges : ushort
{
    None = 0,
    Ready = 1 << 0,
    Fatal = 1 << 1,
    Shutdown = 1 << 2,
    SubsystemReset = 1 << 4,
    Enable = 1 << 5,
    Namespaces = 1 << 6,
    Firmware = 1 << 7,

    /// <summary>Any of those above.</summary>
    Status = 1 << 8,
    Temperature = 1 << 9,
    PercentageUsed = 1 << 10,
    Spare = 1 << 11,
    CriticalWarning = 1 << 12,
}

/// <summary>NSS, whose bits the basic management block's status flags share.</summary>
[Flags]
internal enum SubsystemStatus : byte
{
    None = 0,
    HostLinkActive = 1 << 3,
    ResetNotRequired = 1 << 4,
    DriveFunctional = 1 << 5,
}

/// <summary>The NVM Subsystem Health data structure.</summary>
[StructLayout(LayoutKind.Explicit, Size = 8)]
internal struct SubsystemHealth
{
    [FieldOffset(0)] public SubsystemStatus Status;
    [FieldOffset(1)] public byte InvertedWarnings;
    [FieldOffset(2)] public sbyte Celsius;
    [FieldOffset(3)] public byte PercentageUsed;
    [FieldOffset(4)] public HealthChanges Changes;
}

/// <summary>The Controller Health data structure.</summary>
[StructLayout(LayoutKind.Explicit, Size = 16)]
internal struct ControllerHealth
{
    [FieldOffset(0)] public ushort ControllerId;

    /// <summary>Bits 3:0 are those of CSTS, and bits 7:4 those of <see cref="HealthChanges"/>.</summary>
    [FieldOffset(2)] public ushort Status;

    [FieldOffset(4)] public ushort Kelvins;
    [FieldOffset(6)] public byte PercentageUsed;
    [FieldOffset(7)] public byte AvailableSpare;
    [FieldOffset(8)] public CriticalWarning CriticalWarning;
}

[StructLayout(LayoutKind.Explicit, Size = 32)]
internal struct SubsystemInformation
{
    [FieldOffset(0)] public byte PortCount; // zero based
    [FieldOffset(1)] public byte MajorVersion;
    [FieldOffset(2)] public byte MinorVersion;
}

[StructLayout(LayoutKind.Explicit, Size = 32)]
internal struct SmbusPortInformation
{
    public const byte SmbusType = 2;

    [FieldOffset(0)] public byte Type;
    [FieldOffset(2)] public ushort MaxTransmissionUnit;
    [FieldOffset(8)] public byte VpdAddress;
    [FieldOffset(9)] public byte MaxVpdFrequency;
    [FieldOffset(10)] public byte EndpointAddress;
    [FieldOffset(11)] public byte MaxEndpointFrequency;
    [FieldOffset(12)] public byte HasBasicManagement;
}

[StructLayout(LayoutKind.Explicit, Size = 32)]
internal struct ControllerInformation
{
    [FieldOffset(0)] public byte PortId;
    [FieldOffset(8)] public ushort VendorId;
    [FieldOffset(12)] public ushort SubsystemVendorId;
}

/// <summary>An NVMe Admin Command request message, up to its data (NVMe-MI 1.1, section 6).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct MiAdminRequest
{
    public const int Size = 68, ControllerIdAt = 6, OffsetAt = 28, LengthAt = 32;
    public const int MaxDataBytes = 4096;

    [FieldOffset(4)] public AdminOpcode Opcode;
    [FieldOffset(5)] public byte Flags;
    [FieldOffset(ControllerIdAt)] public ushort ControllerId;
    [FieldOffset(OffsetAt)] public uint DataOffset;
    [FieldOffset(LengthAt)] public uint DataLength;

    /// <summary>The NSID and dwords 10 to 15 lie where a submission queue entry has them.</summary>
    [FieldOffset(4)] public Command Entry;

    /// <summary>DLENV is set or, as later revisions allow, there is a length without it.</summary>
    public readonly bool HasLength => (Flags & 1) != 0 || DataLength != 0;
}

/// <summary>The response to it, from its status up to its data.</summary>
[StructLayout(LayoutKind.Explicit, Size = 16)]
internal struct MiAdminResponse
{
    [FieldOffset(4)] public ulong Result;
    [FieldOffset(14)] public ushort StatusField;
}

/// <summary>The control primitives (NVMe-MI 1.1, section 4.2.1).</summary>
internal enum ControlPrimitive : byte
{
    Pause,
    Resume,
    Abort,
    GetState,
    Replay,
}

/// <summary>The error flags that Get State reports.</summary>
[Flags]
internal enum EndpointErrors : ushort
{
    None = 0,
    BadIntegrityCheck = 1 << 4,
    UnsupportedTransmissionUnit = 1 << 6,
    BadHeaderVersion = 1 << 7,
    UnknownDestination = 1 << 8,
    IncorrectTransmissionUnit = 1 << 9,
    UnexpectedMiddleOrEnd = 1 << 10,
    OutOfSequence = 1 << 11,
    BadTag = 1 << 12,
    BadPacket = 1 << 13,
    SubsystemResetOccurred = 1 << 14,
}
