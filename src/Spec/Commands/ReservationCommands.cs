using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>RTYPE (NVMe 1.4, section 6.10).</summary>
internal enum ReservationType : byte
{
    None,
    WriteExclusive,
    ExclusiveAccess,
    WriteExclusiveRegistrantsOnly,
    ExclusiveAccessRegistrantsOnly,
    WriteExclusiveAllRegistrants,
    ExclusiveAccessAllRegistrants,
}

/// <summary>RREGA.</summary>
internal enum RegisterAction
{
    Register,
    Unregister,
    Replace,
}

/// <summary>RACQA.</summary>
internal enum AcquireAction
{
    Acquire,
    Preempt,
    PreemptAndAbort,
}

/// <summary>RRELA.</summary>
internal enum ReleaseAction
{
    Release,
    Clear,
}

/// <summary>CPTPL.</summary>
internal enum PersistenceChange
{
    None,
    Reserved,
    Clear,
    Set,
}

/// <summary>Reservation Register, Acquire and Release (NVMe 1.4, sections 6.10 to 6.12).</summary>
internal readonly struct ReservationCommand(in Command command)
{
    public static FieldLocation ActionField => FieldLocation.Dword(10);
    public static FieldLocation IgnoreKeyField => FieldLocation.Dword(10, bit: 3);
    public static FieldLocation TypeField => FieldLocation.Dword(10, bit: 8);
    public static FieldLocation PersistenceField => FieldLocation.Dword(10, bit: 30);

    public int Action { get; } = (int)command.Dword10.Bits(2, 0);
    public bool IgnoreExistingKey { get; } = command.Dword10.Bit(3); // IEKEY
    public ReservationType Type { get; } = (ReservationType)command.Dword10.Bits(15, 8);
    public PersistenceChange Persistence { get; } = (PersistenceChange)command.Dword10.Bits(31, 30);
}

/// <summary>The data of those commands. Release carries only the first key.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct ReservationKeys
{
    public const int Size = 16;

    [FieldOffset(0)] public ulong Current; // CRKEY
    [FieldOffset(8)] public ulong Other; // NRKEY or PRKEY
}

/// <summary>Reservation Report (NVMe 1.4, section 6.13).</summary>
internal readonly struct ReservationReportCommand(in Command command)
{
    public static FieldLocation ExtendedField => FieldLocation.Dword(11);

    public long ByteCount { get; } = 4 * (1 + (long)command.Dword10);
    public bool IsExtended { get; } = command.Dword11.Bit(0); // EDS
}

/// <summary>The header of the Reservation Status Extended data structure.</summary>
[StructLayout(LayoutKind.Explicit, Size = 64)]
internal struct ReservationStatus
{
    [FieldOffset(0)] public uint Generation;
    [FieldOffset(4)] public ReservationType Type;
    [FieldOffset(5)] public ushort RegisteredControllers;
    [FieldOffset(9)] public byte PersistsThroughPowerLoss;
}

/// <summary>The Registered Controller Extended data structure.</summary>
[StructLayout(LayoutKind.Explicit, Size = 64)]
internal struct RegisteredController
{
    /// <summary>The controller ID of a registrant whose host has no association now.</summary>
    public const ushort NotConnected = 0xFFFF;

    [FieldOffset(0)] public ushort ControllerId;
    [FieldOffset(2)] public byte HoldsReservation;
    [FieldOffset(8)] public ulong Key;
    [FieldOffset(16)] public Bytes16 HostId;
}

/// <summary>The type of a notification, which is also its bit in the Reservation Notification Mask feature.</summary>
internal enum ReservationNotice : byte
{
    None,
    RegistrationPreempted,
    ReservationReleased,
    ReservationPreempted,
}

/// <summary>The Reservation Notification log, 80h (NVMe 1.4, section 5.14.1.16.1).</summary>
[StructLayout(LayoutKind.Explicit, Size = 64)]
internal struct ReservationNotification
{
    [FieldOffset(0)] public ulong Count;
    [FieldOffset(8)] public ReservationNotice Type;
    [FieldOffset(9)] public byte MoreAvailable;
    [FieldOffset(12)] public uint NamespaceId;
}
