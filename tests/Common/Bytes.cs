using System.Buffers.Binary;
using System.Text;

namespace NvmeTarget.Tests.Common;

/// <summary>Reads and writes little-endian fields at the offsets that the specifications print, with no help from the product's structures.</summary>
internal static class Bytes
{
    public static int U16(this byte[] bytes, int offset) => BinaryPrimitives.ReadUInt16LittleEndian(bytes.AsSpan(offset));

    public static uint U32(this byte[] bytes, int offset) => BinaryPrimitives.ReadUInt32LittleEndian(bytes.AsSpan(offset));

    public static ulong U64(this byte[] bytes, int offset) => BinaryPrimitives.ReadUInt64LittleEndian(bytes.AsSpan(offset));

    public static string Ascii(this byte[] bytes, int offset, int length) => Encoding.ASCII.GetString(bytes, offset, length);

    public static string Hex(this byte[] bytes, int offset, int length) => Convert.ToHexString(bytes, offset, length);

    public static byte[] Put(this byte[] bytes, int offset, int length, ulong value)
    {
        BitConverter.GetBytes(value).AsSpan(0, length).CopyTo(bytes.AsSpan(offset));
        return bytes;
    }

    /// <summary>Noise that the seed decides.</summary>
    public static byte[] Pattern(int length, int seed = 1)
    {
        byte[] bytes = new byte[length];
        new Random(seed).NextBytes(bytes);
        return bytes;
    }
}
