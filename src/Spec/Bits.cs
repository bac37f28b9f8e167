using System.Runtime.CompilerServices;

namespace NvmeTarget.Spec;

/// <summary>Reads bit ranges as the specifications print them: most significant bit first, both ends included.</summary>
internal static class BitRanges
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static uint Bits(this uint value, int high, int low) => (value >> low) & (uint.MaxValue >> (31 - high + low));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ulong Bits(this ulong value, int high, int low) => (value >> low) & (ulong.MaxValue >> (63 - high + low));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static bool Bit(this uint value, int position) => (value >> position & 1) != 0;
}
