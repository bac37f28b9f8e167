namespace NvmeTarget.Spec;

/// <summary>What a command says about protection information (NVMe 1.4, section 8.3).</summary>
/// <param name="ReferenceTag">ILBRT or EILBRT.</param>
/// <param name="ApplicationTag">LBAT or ELBAT.</param>
/// <param name="ApplicationMask">LBATM or ELBATM.</param>
internal readonly record struct ProtectionFields(ProtectionActions Actions, uint ReferenceTag, ushort ApplicationTag, ushort ApplicationMask)
{
    public ProtectionFields(in Command command)
        : this((ProtectionActions)command.Dword12.Bits(29, 26), command.Dword14, (ushort)command.Dword15.Bits(15, 0), (ushort)command.Dword15.Bits(31, 16))
    {
    }

    public static FieldLocation ActionsField => FieldLocation.Dword(12, bit: 26);
    public static FieldLocation ReferenceTagField => FieldLocation.Dword(14);

    public bool Has(ProtectionActions action) => (Actions & action) != 0;
}

/// <summary>PRINFO: the three bits of PRCHK, and PRACT.</summary>
[Flags]
internal enum ProtectionActions : byte
{
    None = 0,
    CheckReferenceTag = 1 << 0,
    CheckApplicationTag = 1 << 1,
    CheckGuard = 1 << 2,
    AnyCheck = CheckReferenceTag | CheckApplicationTag | CheckGuard,

    /// <summary>The controller makes the information for a write, and strips it from a read.</summary>
    InsertOrStrip = 1 << 3,
}
