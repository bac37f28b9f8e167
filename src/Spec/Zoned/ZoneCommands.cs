namespace NvmeTarget.Spec;

/// <summary>Zone Management Send (Zoned Namespace Command Set 1.1).</summary>
internal readonly struct ZoneSendCommand(in Command command)
{
    public static FieldLocation ActionField => FieldLocation.Dword(13);
    public static FieldLocation SelectAllField => FieldLocation.Dword(13, bit: 8);

    public ulong StartLba { get; } = command.Dwords10And11;
    public ZoneAction Action { get; } = (ZoneAction)command.Dword13.Bits(7, 0);
    public bool SelectAll { get; } = command.Dword13.Bit(8);
}

/// <summary>Zone Send Action, ZSA.</summary>
internal enum ZoneAction : byte
{
    Close = 0x01,
    Finish = 0x02,
    Open = 0x03,
    Reset = 0x04,
    Offline = 0x05,
    SetExtension = 0x10,
}

/// <summary>Zone Management Receive (Zoned Namespace Command Set 1.1).</summary>
internal readonly struct ZoneReceiveCommand(in Command command)
{
    public const uint Report = 0;
    public const uint ExtendedReport = 1;

    public static FieldLocation LengthField => FieldLocation.Dword(12);
    public static FieldLocation ActionField => FieldLocation.Dword(13);
    public static FieldLocation FilterField => FieldLocation.Dword(13, bit: 8);

    public ulong StartLba { get; } = command.Dwords10And11;
    public long ByteCount { get; } = 4 * (command.Dword12 + 1L);
    public uint Action { get; } = command.Dword13.Bits(7, 0);
    public ZoneFilter Filter { get; } = (ZoneFilter)command.Dword13.Bits(15, 8);

    /// <summary>The header counts the zones that were transferred, and not all that match.</summary>
    public bool IsPartial { get; } = command.Dword13.Bit(16);
}

/// <summary>The Zone Receive Action Specific field of a report.</summary>
internal enum ZoneFilter : byte
{
    All,
    Empty,
    ImplicitlyOpen,
    ExplicitlyOpen,
    Closed,
    Full,
    ReadOnly,
    Offline,
}
