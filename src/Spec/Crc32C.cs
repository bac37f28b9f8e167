using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace NvmeTarget.Spec;

/// <summary>CRC-32C (Castagnoli), the checksum of NVMe/TCP digests and of stored data.</summary>
/// <remarks>
/// With VPCLMULQDQ the input is folded 128 bytes at a time by carry-less multiplication. Elsewhere three streams of the
/// CRC instruction run side by side, which hides its latency. Polynomials are bit-reflected, as the register is.
/// </remarks>
public static class Crc32C
{
    private const uint Polynomial = 0x82F63B78;
    private const uint One = 1u << 31;
    private const int VectorSize = 32;
    private const int FoldSize = 4 * VectorSize;
    private const int StreamSize = 1360; // Three of them nearly cover 4 KiB.

    private static readonly Vector256<ulong> AcrossFold = FoldFactors(FoldSize);
    private static readonly Vector256<ulong> AcrossVector = FoldFactors(VectorSize);
    private static readonly uint AcrossStream = PowerOfX(StreamSize * 8);

    public static uint Compute(ReadOnlySpan<byte> bytes) => Append(0, bytes);

    /// <summary>Extends the finished checksum <paramref name="crc"/> of earlier bytes over <paramref name="bytes"/>.</summary>
    public static uint Append(uint crc, ReadOnlySpan<byte> bytes)
    {
        if (!Pclmulqdq.V256.IsSupported || bytes.Length < FoldSize)
        {
            return ~Interleave(~crc, bytes);
        }

        int folded = bytes.Length & -FoldSize;
        return ~Serial(Fold(~crc, bytes[..folded], []), bytes[folded..]);
    }

    /// <summary>Copies <paramref name="source"/> and returns its checksum, reading it once where the processor can.</summary>
    public static uint Copy(ReadOnlySpan<byte> source, Span<byte> destination)
    {
        destination = destination[..source.Length];
        if (Pclmulqdq.V256.IsSupported && source.Length >= FoldSize && source.Length % FoldSize == 0)
        {
            return ~Fold(uint.MaxValue, source, destination);
        }

        source.CopyTo(destination);
        return Compute(destination);
    }

    /// <summary>The path for processors without VPCLMULQDQ, open to tests on those that have it.</summary>
    internal static uint ComputePortably(ReadOnlySpan<byte> bytes) => ~Interleave(uint.MaxValue, bytes);

    private static uint Fold(uint register, ReadOnlySpan<byte> bytes, Span<byte> copy)
    {
        var input = MemoryMarshal.Cast<byte, Vector256<ulong>>(bytes);
        var output = MemoryMarshal.Cast<byte, Vector256<ulong>>(copy);
        var factors = AcrossFold;
        var carried = Vector256.CreateScalar((ulong)register);
        Vector256<ulong> a = default, b = default, c = default, d = default;
        for (int i = 0; i < input.Length; i += 4)
        {
            var next = input.Slice(i, 4);
            var (w, x, y, z) = (next[0], next[1], next[2], next[3]);
            if (!output.IsEmpty)
            {
                var target = output.Slice(i, 4);
                (target[0], target[1], target[2], target[3]) = (w, x, y, z);
            }

            a = FoldOnto(a, factors, w ^ carried);
            b = FoldOnto(b, factors, x);
            c = FoldOnto(c, factors, y);
            d = FoldOnto(d, factors, z);
            carried = default;
        }

        factors = AcrossVector;
        var remainder = FoldOnto(FoldOnto(FoldOnto(a, factors, b), factors, c), factors, d);
        return Serial(0, MemoryMarshal.AsBytes(new ReadOnlySpan<Vector256<ulong>>(in remainder)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector256<ulong> FoldOnto(Vector256<ulong> earlier, Vector256<ulong> factors, Vector256<ulong> later) =>
        Pclmulqdq.V256.CarrylessMultiply(earlier, factors, 0x00) ^ Pclmulqdq.V256.CarrylessMultiply(earlier, factors, 0x11) ^ later;

    private static uint Interleave(uint register, ReadOnlySpan<byte> bytes)
    {
        const int Words = StreamSize / sizeof(ulong);
        for (; bytes.Length >= 3 * StreamSize; bytes = bytes[(3 * StreamSize)..])
        {
            var words = MemoryMarshal.Cast<byte, ulong>(bytes)[..(3 * Words)];
            uint second = 0, third = 0;
            for (int i = 0; i < Words; i++)
            {
                register = BitOperations.Crc32C(register, words[i]);
                second = BitOperations.Crc32C(second, words[i + Words]);
                third = BitOperations.Crc32C(third, words[i + (2 * Words)]);
            }

            register = SkipStream(SkipStream(register) ^ second) ^ third;
        }

        return Serial(register, bytes);
    }

    /// <summary>What the register would hold after a stream's length of zeros.</summary>
    private static uint SkipStream(uint register)
    {
        if (!Pclmulqdq.IsSupported)
        {
            return Multiply(register, AcrossStream);
        }

        var factor = Vector128.CreateScalar((ulong)AcrossStream << 1);
        ulong product = Pclmulqdq.CarrylessMultiply(Vector128.CreateScalar((ulong)register), factor, 0x00).ToScalar();
        return BitOperations.Crc32C(0, (uint)product) ^ (uint)(product >> 32);
    }

    private static uint Serial(uint register, ReadOnlySpan<byte> bytes)
    {
        for (; bytes.Length >= sizeof(ulong); bytes = bytes[sizeof(ulong)..])
        {
            register = BitOperations.Crc32C(register, BinaryPrimitives.ReadUInt64LittleEndian(bytes));
        }

        foreach (byte value in bytes)
        {
            register = BitOperations.Crc32C(register, value);
        }

        return register;
    }

    /// <summary>
    /// The factors that move the two halves of each 128-bit lane <paramref name="distance"/> bytes on. A reflected
    /// 64 by 32-bit product lands 33 bits off, which the exponents make up for.
    /// </summary>
    private static Vector256<ulong> FoldFactors(int distance) =>
        Vector256.Create(Vector128.Create((ulong)PowerOfX((distance * 8) + 64 - 33), PowerOfX((distance * 8) - 33)));

    private static uint PowerOfX(int exponent)
    {
        uint power = One;
        for (uint square = One >> 1; exponent > 0; exponent >>= 1, square = Multiply(square, square))
        {
            power = (exponent & 1) != 0 ? Multiply(power, square) : power;
        }

        return power;
    }

    private static uint Multiply(uint left, uint right)
    {
        uint product = 0;
        for (int bit = 31; bit >= 0; bit--)
        {
            product ^= right & (0 - ((left >> bit) & 1));
            right = (right >> 1) ^ (Polynomial & (0 - (right & 1)));
        }

        return product;
    }
}
