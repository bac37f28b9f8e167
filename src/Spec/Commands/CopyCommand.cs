using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>Copy (NVM Command Set 1.0).</summary>
internal readonly struct CopyCommand(in Command command)
{
    public static FieldLocation RangeCountField => FieldLocation.Dword(12);
    public static FieldLocation FormatField => FieldLocation.Dword(12, bit: 8);

    public ulong Destination { get; } = command.Dwords10And11; // SDLBA
    public int RangeCount { get; } = (int)command.Dword12.Bits(7, 0) + 1;
    public uint Format { get; } = command.Dword12.Bits(11, 8);

    /// <summary>PRINFOR. The write's field and tags are where Write has them.</summary>
    public ProtectionActions ReadActions { get; } = (ProtectionActions)command.Dword12.Bits(15, 12);

    /// <summary>The source ranges in the command's data: fewer than <see cref="RangeCount"/> if the data is short.</summary>
    public ReadOnlySpan<CopyRange> Ranges(ReadOnlySpan<byte> data) =>
        MemoryMarshal.Cast<byte, CopyRange>(data[..Math.Min(data.Length, RangeCount * CopyRange.Size)]);
}

/// <summary>A source range of descriptor format 0h.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct CopyRange
{
    public const int Size = 32;

    [FieldOffset(8)] public ulong StartLba;
    [FieldOffset(16)] public ushort LastBlock; // NLB, zero based
    [FieldOffset(24)] public uint ReferenceTag; // EILBRT
    [FieldOffset(28)] public ushort ApplicationTag; // ELBAT
    [FieldOffset(30)] public ushort ApplicationMask; // ELBATM

    public readonly int BlockCount => LastBlock + 1;
}
