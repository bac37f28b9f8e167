using System.Text;

namespace NvmeTarget.Tests.Common;

/// <summary>NVMe/TCP PDUs and Fabrics commands, built from the specifications' offsets with no help from the product.</summary>
internal static class RawPdus
{
    public const string HostNqn = "nqn.2026-12.test.nvme-target:raw-host";
    public const string DiscoveryNqn = "nqn.2014-08.org.nvmexpress.discovery";

    /// <summary>DGST in ICReq, and the same bits in a PDU's FLAGS.</summary>
    public const byte HeaderDigest = 1, DataDigest = 2;

    public static byte[] Header(byte type, byte flags, byte hlen, byte pdo, uint plen) =>
        new byte[Math.Max((int)hlen, 8)].Put(0, 1, type).Put(1, 1, flags).Put(2, 1, hlen).Put(3, 1, pdo).Put(4, 4, plen);

    public static byte[] IcReq(byte digests = 0, byte hpda = 0) => Header(0x00, 0, 128, 0, 128).Put(10, 1, hpda).Put(11, 1, digests);

    /// <summary>A submission queue entry whose data, if it has any, moves in PDUs of its own.</summary>
    public static byte[] Sqe(byte opcode, int cid = 1, uint nsid = 0, int length = 0, uint cdw10 = 0, uint cdw11 = 0, uint cdw12 = 0) => new byte[64]
        .Put(0, 1, opcode).Put(1, 1, 0x40).Put(2, 2, (ulong)cid).Put(4, 4, nsid).Put(32, 4, (ulong)length).Put(39, 1, 0x5A)
        .Put(40, 4, cdw10).Put(44, 4, cdw11).Put(48, 4, cdw12);

    /// <summary>Read (02h), Write (01h) or Compare (05h) of 4096-byte blocks in namespace 1.</summary>
    public static byte[] BlockSqe(byte opcode, uint lba, int blocks, int cid = 1) => Sqe(opcode, cid, 1, blocks * 4096, lba, 0, (uint)blocks - 1);

    public static byte[] InCapsule(this byte[] sqe) => sqe.Put(39, 1, 0x01);

    public static byte[] ConnectSqe(int qid = 0, int entries = 32, byte cattr = 0, uint kato = 0) =>
        Sqe(0x7F, nsid: 0x01, length: 1024).InCapsule().Put(42, 2, (ulong)qid).Put(44, 2, (ulong)entries - 1).Put(46, 1, cattr).Put(48, 4, kato);

    public static byte[] ConnectBytes(string subsystemNqn, int cntlid = 0xFFFF, string hostNqn = HostNqn)
    {
        byte[] data = new byte[1024].Put(0, 8, 0x1122_3344_5566_7788).Put(16, 2, (ulong)cntlid);
        Encoding.UTF8.GetBytes(subsystemNqn).CopyTo(data, 256);
        Encoding.UTF8.GetBytes(hostNqn).CopyTo(data, 512);
        return data;
    }

    public static byte[] PropertyGet(uint offset, bool isWide = false) => Sqe(0x7F, nsid: 0x04, cdw10: isWide ? 1u : 0, cdw11: offset);

    public static byte[] PropertySet(uint offset, uint value) => Sqe(0x7F, nsid: 0x00, cdw11: offset, cdw12: value);

    public static byte[] AuthSend(int length) => Sqe(0x7F, nsid: 0x05, length: length, cdw10: 0xE901_0100, cdw11: (uint)length).InCapsule();

    public static byte[] AuthReceive() => Sqe(0x7F, nsid: 0x06, length: 4096, cdw10: 0xE901_0100, cdw11: 4096);

    /// <summary>AUTH_Negotiate for DH-HMAC-CHAP with one hash and one group.</summary>
    public static byte[] Negotiate(byte hash, byte group, int transaction = 7) =>
        new byte[72].Put(4, 2, (ulong)transaction).Put(7, 1, 1).Put(8, 1, 1).Put(10, 1, 1).Put(11, 1, 1).Put(12, 1, hash).Put(42, 1, group);

    public static byte[] Capsule(byte[] sqe, byte[]? data = null, byte digests = 0) => Frame(0x04, 0, sqe, data ?? [], digests);

    public static byte[] H2CData(int cid, int ttag, int offset, byte[] data, byte digests = 0, bool isLast = true) => Frame(
        0x06,
        isLast ? (byte)4 : (byte)0,
        new byte[16].Put(0, 2, (ulong)cid).Put(2, 2, (ulong)ttag).Put(4, 4, (ulong)offset).Put(8, 4, (ulong)data.Length),
        data,
        digests);

    /// <summary>CRC-32C, a bit at a time.</summary>
    public static byte[] Digest(ReadOnlySpan<byte> bytes)
    {
        uint crc = uint.MaxValue;
        foreach (byte value in bytes)
        {
            crc ^= value;
            for (int bit = 0; bit < 8; bit++)
            {
                crc = (crc & 1) == 0 ? crc >> 1 : crc >> 1 ^ 0x82F6_3B78;
            }
        }

        return BitConverter.GetBytes(~crc);
    }

    /// <summary>The status code type and status code of a CapsuleResp.</summary>
    public static int Code(this byte[] response)
    {
        Assert.Equal(0x05, response[0]);
        return response.U16(22) >> 1 & 0x7FF;
    }

    public static bool DoNotRetry(this byte[] response) => response.U16(22) >> 15 == 1;

    private static byte[] Frame(byte type, byte flags, byte[] fields, byte[] data, byte digests)
    {
        bool hasHeaderDigest = (digests & HeaderDigest) != 0;
        byte[] dataDigest = (digests & DataDigest) != 0 && data.Length > 0 ? Digest(data) : [];
        int headerEnd = 8 + fields.Length + (hasHeaderDigest ? 4 : 0);
        flags |= (byte)((digests & HeaderDigest) | (dataDigest.Length > 0 ? DataDigest : 0));
        byte[] header = Header(
            type, flags, (byte)(8 + fields.Length), (byte)(data.Length > 0 ? headerEnd : 0), (uint)(headerEnd + data.Length + dataDigest.Length));
        fields.CopyTo(header, 8);
        return [.. header, .. hasHeaderDigest ? Digest(header) : [], .. data, .. dataDigest];
    }
}
