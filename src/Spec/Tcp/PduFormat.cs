using System.Buffers.Binary;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Tcp;

/// <summary>Where the parts of a PDU lie, given what ICReq and ICResp agreed: header, digest, padding, data, digest.</summary>
/// <param name="Alignment">The HPDA or CPDA of the side that receives.</param>
internal readonly record struct PduFormat(PduFlags Digests, byte Alignment = 0)
{
    public const int DigestSize = sizeof(uint);

    public int HeaderDigestSize => (Digests & PduFlags.HeaderDigest) != 0 ? DigestSize : 0;

    public int DataDigestSize => (Digests & PduFlags.DataDigest) != 0 ? DigestSize : 0;

    /// <summary>Whether the four bytes that end <paramref name="bytes"/> are the digest of those before them.</summary>
    public static bool EndsWithDigest(ReadOnlySpan<byte> bytes) =>
        Crc32C.Compute(bytes[..^DigestSize]) == BinaryPrimitives.ReadUInt32LittleEndian(bytes[^DigestSize..]);

    public int DataOffset(int headerLength)
    {
        int end = headerLength + HeaderDigestSize;
        int unit = (Alignment + 1) * sizeof(uint);
        return Alignment == 0 ? end : (end + unit - 1) / unit * unit;
    }

    public int Length(int headerLength, int dataLength) =>
        dataLength == 0 ? headerLength + HeaderDigestSize : DataOffset(headerLength) + dataLength + DataDigestSize;

    /// <summary>Builds a PDU around data that already lies at <see cref="DataOffset"/>, and returns its length.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Frame<THeader>(Span<byte> pdu, PduType type, in THeader fields, int dataLength = 0, PduFlags flags = PduFlags.None)
        where THeader : unmanaged
    {
        int headerLength = Unsafe.SizeOf<THeader>();
        int dataOffset = dataLength == 0 ? 0 : DataOffset(headerLength);
        int length = Length(headerLength, dataLength);
        MemoryMarshal.Write(pdu, in fields);
        MemoryMarshal.Write(pdu, new PduHeader
        {
            Type = type,
            Flags = flags | Digests & (dataLength == 0 ? PduFlags.HeaderDigest : PduFlags.Digests),
            HeaderLength = (byte)headerLength,
            DataOffset = type is PduType.HostTerminate or PduType.ControllerTerminate ? (byte)0 : (byte)dataOffset,
            Length = (uint)length,
        });
        if (Digests != PduFlags.None || Alignment != 0)
        {
            PadAndDigest(pdu, headerLength, dataOffset, dataLength);
        }

        return length;
    }

    private void PadAndDigest(Span<byte> pdu, int headerLength, int dataOffset, int dataLength)
    {
        if (dataLength > 0)
        {
            pdu[headerLength..dataOffset].Clear();
        }

        if (HeaderDigestSize > 0)
        {
            BinaryPrimitives.WriteUInt32LittleEndian(pdu[headerLength..], Crc32C.Compute(pdu[..headerLength]));
        }

        if (DataDigestSize > 0 && dataLength > 0)
        {
            uint digest = Crc32C.Compute(pdu.Slice(dataOffset, dataLength));
            BinaryPrimitives.WriteUInt32LittleEndian(pdu[(dataOffset + dataLength)..], digest);
        }
    }
}
