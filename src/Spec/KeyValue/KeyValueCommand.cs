namespace NvmeTarget.Spec;

/// <summary>Opcodes of the Key Value Command Set.</summary>
internal enum KeyValueOpcode : byte
{
    Store = 0x01,
    Retrieve = 0x02,
    List = 0x06,
    Delete = 0x10,
    Exist = 0x14,
}

/// <summary>The fields that the commands of the Key Value Command Set share.</summary>
internal readonly struct KeyValueCommand(in Command command)
{
    public const int MaxKeyLength = 16;

    public static FieldLocation SizeField => FieldLocation.Dword(10);
    public static FieldLocation KeyLengthField => FieldLocation.Dword(11);

    /// <summary>The key's bytes, the first in the lowest bits. Those beyond its length mean nothing.</summary>
    public UInt128 KeyBytes { get; } = new((ulong)command.Dword15 << 32 | command.Dword14, (ulong)command.Dword3 << 32 | command.Dword2);

    public int KeyLength { get; } = (int)command.Dword11.Bits(7, 0);

    /// <summary>The value's size in Store; the host buffer's in Retrieve and List.</summary>
    public uint Size { get; } = command.Dword10;

    public bool OnlyIfPresent { get; } = command.Dword11.Bit(8);
    public bool OnlyIfAbsent { get; } = command.Dword11.Bit(9);
}
