namespace NvmeTarget.Spec;

/// <summary>Format NVM (TP 4056 figure 328).</summary>
internal readonly struct FormatCommand(in Command command)
{
    private readonly uint _dword10 = command.Dword10;

    public static FieldLocation FormatField => FieldLocation.Dword(10);
    public static FieldLocation MetadataField => FieldLocation.Dword(10, bit: 4);
    public static FieldLocation ProtectionField => FieldLocation.Dword(10, bit: 5);
    public static FieldLocation EraseField => FieldLocation.Dword(10, bit: 9);

    public int FormatIndex => (int)_dword10.Bits(3, 0); // LBAF
    public bool InterleavesMetadata => _dword10.Bit(4); // MSET
    public bool HasReservedProtection => _dword10.Bits(7, 5) > 3;
    public SecureErase Erase => (SecureErase)_dword10.Bits(11, 9); // SES

    /// <summary>PI and PIL, as DPS reports them. PIL means nothing without PI.</summary>
    public byte ProtectionSettings => (byte)(_dword10.Bits(7, 5) == 0 ? 0 : _dword10.Bits(8, 5));
}

internal enum SecureErase : byte
{
    None,
    UserData,
    Cryptographic,
}

/// <summary>FNA.</summary>
[Flags]
internal enum FormatAttributes : byte
{
    None = 0,
    CryptographicErase = 1 << 2,
}

/// <summary>Sanitize (NVMe 1.4, section 5.24).</summary>
/// <param name="Pattern">Dword 11, OVRPAT.</param>
internal readonly record struct SanitizeCommand(uint Dword10, uint Pattern)
{
    public const int MaxPasses = 16;

    public static FieldLocation ActionField => FieldLocation.Dword(10);
    public static FieldLocation UnrestrictedField => FieldLocation.Dword(10, bit: 3);
    public static FieldLocation NoDeallocateField => FieldLocation.Dword(10, bit: 9);

    public SanitizeAction Action => (SanitizeAction)Dword10.Bits(2, 0); // SANACT
    public bool AllowsUnrestrictedExit => Dword10.Bit(3); // AUSE
    public int OverwritePasses => Dword10.Bits(7, 4) is > 0 and var passes ? (int)passes : MaxPasses; // OWPASS
    public bool NoDeallocate => Dword10.Bit(9); // NDAS
}

internal enum SanitizeAction : byte
{
    ExitFailureMode = 1,
    BlockErase,
    Overwrite,
    CryptoErase,
}

/// <summary>SANICAP.</summary>
[Flags]
internal enum SanitizeCapabilities : uint
{
    None = 0,
    CryptoErase = 1 << 0,
    BlockErase = 1 << 1,
    Overwrite = 1 << 2,
    NoDeallocateInhibited = 1 << 29,
    NoFurtherMediaChange = 1 << 30, // NODMMAS 01b
}
