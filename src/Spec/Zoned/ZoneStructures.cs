using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>Zone State, ZS.</summary>
public enum ZoneState : byte
{
    Empty = 0x1,
    ImplicitlyOpen = 0x2,
    ExplicitlyOpen = 0x3,
    Closed = 0x4,
    ReadOnly = 0xD,
    Full = 0xE,
    Offline = 0xF,
}

/// <summary>One zone of a report. The report's header is as long, and starts with the number of zones in 64 bits.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct ZoneDescriptor(ZoneState state, bool hasExtension)
{
    public const int Size = 64;

    private const byte SequentialWriteRequired = 2;

    [FieldOffset(0)] public byte Type = SequentialWriteRequired; // ZT
    [FieldOffset(1)] public byte State = (byte)((int)state << 4); // ZS 7:4
    [FieldOffset(2)] public byte Attributes = (byte)(hasExtension ? 0x80 : 0); // ZDEV 7
    [FieldOffset(8)] public ulong Capacity; // ZCAP, blocks
    [FieldOffset(16)] public ulong StartLba; // ZSLBA
    [FieldOffset(24)] public ulong WritePointer; // WP
}

/// <summary>Identify with CNS 05h and CSI 02h.</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
internal struct IdentifyZonedNamespace
{
    /// <summary>OZCS: a read may span zones.</summary>
    public const ushort ReadsAcrossZones = 1;

    [FieldOffset(2)] public ushort OptionalCommands; // OZCS
    [FieldOffset(4)] public uint MaxActive; // MAR, zero based; FFFFFFFFh for no limit
    [FieldOffset(8)] public uint MaxOpen; // MOR, likewise
    [FieldOffset(2816)] public ZoneFormats Formats; // LBAFE0 to LBAFE15
}

/// <summary>An LBA Format Extension.</summary>
[StructLayout(LayoutKind.Explicit, Size = 16)]
internal struct ZoneFormat
{
    public const int ExtensionUnit = 64;

    [FieldOffset(0)] public ulong ZoneSize; // ZSZE, blocks
    [FieldOffset(8)] public byte ExtensionSize; // ZDES, in units of 64 bytes
}

[InlineArray(16)]
internal struct ZoneFormats
{
    private ZoneFormat _first;
}

/// <summary>The Changed Zone List log, BFh.</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
internal struct ChangedZoneList
{
    public const int Capacity = 511;

    /// <summary>The count that says that more zones changed than the list can hold.</summary>
    public const ushort Overflowed = 0xFFFF;

    [FieldOffset(0)] public ushort Count;
    [FieldOffset(8)] public ZoneIdentifiers StartLbas;
}

[InlineArray(ChangedZoneList.Capacity)]
internal struct ZoneIdentifiers
{
    private ulong _first;
}
