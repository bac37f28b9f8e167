using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Identify directive's Return Parameters. Each field has a bit for each <see cref="DirectiveType"/>.</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
internal struct DirectiveParameters
{
    [FieldOffset(0)] public byte Supported;
    [FieldOffset(32)] public byte Enabled;
    [FieldOffset(64)] public byte SurvivesReset;
}

/// <summary>The FDP Configurations log, 20h, up to the handle descriptors of its only configuration (TP 4146).</summary>
[StructLayout(LayoutKind.Explicit, Size = HeaderSize + FixedDescriptorSize)]
internal struct PlacementConfigurationLog
{
    public const int HeaderSize = 16;
    public const int FixedDescriptorSize = 64;

    /// <summary>FDPA: the configuration can be used.</summary>
    public const byte Valid = 1 << 7;

    /// <summary>FDPA: writes may wait in a volatile cache.</summary>
    public const byte HasWriteCache = 1 << 4;

    /// <summary>A handle's descriptor, if collection may later mix its data with that of other handles.</summary>
    public const uint InitiallyIsolated = 1;

    [FieldOffset(4)] public uint LogSize;
    [FieldOffset(16)] public ushort DescriptorSize;
    [FieldOffset(18)] public byte Attributes; // FDPA
    [FieldOffset(20)] public uint ReclaimGroups; // NRG
    [FieldOffset(24)] public ushort Handles; // NRUH
    [FieldOffset(26)] public ushort MaxPlacementIds; // MAXPIDS, zero based
    [FieldOffset(28)] public uint Namespaces; // NNSS
    [FieldOffset(32)] public ulong ReclaimUnitBytes; // RUNS
}

/// <summary>A descriptor of the Reclaim Unit Handle Usage log, 21h. They follow a header as long, which holds their number.</summary>
internal enum HandleUsage : ulong
{
    Unused,
    HostSpecified,
    ControllerSpecified,
}

/// <summary>The FDP Statistics log, 22h.</summary>
[StructLayout(LayoutKind.Explicit, Size = 64)]
internal struct PlacementStatisticsLog
{
    [FieldOffset(0)] public UInt128 HostBytesWritten; // HBMW
    [FieldOffset(16)] public UInt128 MediaBytesWritten; // MBMW
    [FieldOffset(32)] public UInt128 MediaBytesErased; // MBE
}

/// <summary>Types from 80h up are the controller's events; those below are the host's.</summary>
internal enum PlacementEventType : byte
{
    ReclaimUnitNotFilled = 0x00,
    InvalidPlacementId = 0x03,
    MediaReallocated = 0x80,
    HandleImplicitlyModified = 0x81,
}

/// <summary>Which fields of a <see cref="PlacementEvent"/> are valid.</summary>
[Flags]
internal enum PlacementEventFields : byte
{
    None = 0,
    PlacementId = 1 << 0,
    Namespace = 1 << 1,
    Location = 1 << 2,
}

/// <summary>An entry of the FDP Events log, 23h. They follow a header as long, which holds their number.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct PlacementEvent
{
    public const int Size = 64;

    [FieldOffset(0)] public PlacementEventType Type;
    [FieldOffset(1)] public PlacementEventFields Valid; // FDPEF
    [FieldOffset(2)] public ushort PlacementId; // PID
    [FieldOffset(4)] public Timestamp Timestamp;
    [FieldOffset(12)] public uint NamespaceId;
    [FieldOffset(18)] public ushort BlocksMoved; // NLBAM, of Media Reallocated; FFFFh for that many or more
    [FieldOffset(34)] public ushort Handle; // RUHID
}

/// <summary>The header of a Reclaim Unit Handle Status.</summary>
[StructLayout(LayoutKind.Explicit, Size = 16)]
internal struct HandleStatusHeader
{
    [FieldOffset(14)] public ushort Count; // NRUHSD
}

[StructLayout(LayoutKind.Explicit, Size = 32)]
internal struct HandleStatus
{
    [FieldOffset(0)] public ushort PlacementId; // PID
    [FieldOffset(2)] public ushort Handle; // RUHID
    [FieldOffset(8)] public ulong BlocksLeft; // RUAMW
}

/// <summary>The Placement Handle List in the data of a Namespace Management create (TP 4146).</summary>
internal static class PlacementHandleList
{
    private const int CountOffset = 392; // NPHNDLS
    private const int ListOffset = 512;
    private const int MaxCount = 128;

    /// <summary>The reclaim unit handle of each placement handle, or null if the count is impossible.</summary>
    public static ushort[]? Read(ReadOnlySpan<byte> data) => Wire.Read<ushort>(data[CountOffset..]) is var count and <= MaxCount
        ? MemoryMarshal.Cast<byte, ushort>(data[ListOffset..])[..count].ToArray()
        : null;
}
