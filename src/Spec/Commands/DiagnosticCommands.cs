namespace NvmeTarget.Spec;

/// <summary>Device Self-test (NVMe 1.4, section 5.8).</summary>
internal readonly struct SelfTestCommand(in Command command)
{
    public static FieldLocation CodeField => FieldLocation.Dword(10);

    public SelfTestCode Code { get; } = (SelfTestCode)command.Dword10.Bits(3, 0); // STC
}

internal enum SelfTestCode : byte
{
    None = 0x0,
    Short = 0x1,
    Extended = 0x2,
    Abort = 0xF,
}

/// <summary>Get LBA Status (NVMe 1.4, section 5.27).</summary>
internal readonly struct LbaStatusCommand(in Command command)
{
    public static FieldLocation StartLbaField => FieldLocation.Dword(10);
    public static FieldLocation LengthField => FieldLocation.Dword(12);
    public static FieldLocation ActionField => FieldLocation.Dword(13, bit: 24);

    public ulong StartLba { get; } = command.Dwords10And11;
    public long ByteCount { get; } = 4 * (command.Dword12 + 1L); // MNDW

    /// <summary>RL. 0 means up to the end of the namespace.</summary>
    public uint RangeLength { get; } = command.Dword13.Bits(15, 0);

    public LbaStatusAction Action { get; } = (LbaStatusAction)command.Dword13.Bits(31, 24); // ATYPE
}

internal enum LbaStatusAction : byte
{
    Scan = 0x10,
    TrackedOnly = 0x11,
}
