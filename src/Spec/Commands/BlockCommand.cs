using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>Read, Write, Compare, Verify, Write Zeroes and Write Uncorrectable (NVMe 1.4, section 6).</summary>
internal readonly struct BlockCommand(in Command command)
{
    private readonly uint _dword12 = command.Dword12;

    public static FieldLocation StartLbaField => FieldLocation.Dword(10);
    public static FieldLocation BlockCountField => FieldLocation.Dword(12);

    public ulong StartLba { get; } = command.Dwords10And11;
    public uint BlockCount => _dword12.Bits(15, 0) + 1;
    public bool Deallocate => _dword12.Bit(25); // DEAC, in Write Zeroes
    public bool ForceUnitAccess => _dword12.Bit(30);
}

/// <summary>Dataset Management (NVMe 1.4, section 6.7).</summary>
internal readonly struct DatasetManagementCommand(in Command command)
{
    public int RangeCount { get; } = (int)command.Dword10.Bits(7, 0) + 1;
    public bool Deallocate { get; } = command.Dword11.Bit(2);
}

[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct DatasetRange
{
    public const int Size = 16;

    [FieldOffset(0)] public uint ContextAttributes;
    [FieldOffset(4)] public uint BlockCount;
    [FieldOffset(8)] public ulong StartLba;
}
