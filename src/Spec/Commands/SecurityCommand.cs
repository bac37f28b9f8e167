namespace NvmeTarget.Spec;

/// <summary>Security Send and Security Receive (NVMe 1.4, sections 5.25 and 5.26).</summary>
internal readonly struct SecurityCommand(in Command command)
{
    public static FieldLocation ProtocolField => FieldLocation.Dword(10, bit: 24);
    public static FieldLocation ComIdField => FieldLocation.Dword(10, bit: 8);
    public static FieldLocation LengthField => FieldLocation.Dword(11);

    public byte Protocol { get; } = (byte)command.Dword10.Bits(31, 24); // SECP
    public ushort ComId { get; } = (ushort)command.Dword10.Bits(23, 8); // SPSP1 and SPSP0
    public uint Length { get; } = command.Dword11; // TL or AL, in bytes
}
