using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Fabrics;

/// <summary>The hash functions of DH-HMAC-CHAP, by their identifiers.</summary>
public enum DhChapHash : byte
{
    Sha256 = 1,
    Sha384 = 2,
    Sha512 = 3,
}

/// <summary>The Diffie-Hellman groups of DH-HMAC-CHAP (RFC 7919), by their identifiers.</summary>
public enum DhChapGroup : byte
{
    /// <summary>No key exchange.</summary>
    Null = 0,
    Ffdhe2048 = 1,
    Ffdhe3072 = 2,
    Ffdhe4096 = 3,
    Ffdhe6144 = 4,
    Ffdhe8192 = 5,
}

/// <summary>AUTH_TYPE in the low byte and AUTH_ID in the high byte.</summary>
internal enum AuthMessageKind : ushort
{
    Negotiate = 0x00_00,
    Challenge = 0x01_01,
    Reply = 0x02_01,
    ControllerSuccess = 0x03_01, // DH-HMAC-CHAP_Success1
    HostSuccess = 0x04_01, // DH-HMAC-CHAP_Success2
    HostFailure = 0xF0_00, // AUTH_Failure2
    ControllerFailure = 0xF1_00, // AUTH_Failure1
}

/// <summary>RCODEEX.</summary>
internal enum AuthFailure : byte
{
    Failed = 1,
    ProtocolUnusable = 2,
    ConcatenationMismatch = 3,
    HashUnusable = 4,
    GroupUnusable = 5,
    IncorrectPayload = 6,
    IncorrectMessage = 7,
}

/// <summary>AUTH_Negotiate. Protocol descriptors follow it.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct NegotiateMessage
{
    public const int Size = 8;

    [FieldOffset(0)] public AuthMessageKind Kind;
    [FieldOffset(4)] public ushort TransactionId; // T_ID
    [FieldOffset(6)] public byte Concatenation; // SC_C
    [FieldOffset(7)] public byte DescriptorCount; // NAPD
}

[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct ProtocolDescriptor
{
    public const int Size = 64;
    public const byte DhChap = 1;

    [FieldOffset(0)] public byte Protocol; // AuthID
    [FieldOffset(2)] public byte HashCount; // HALEN
    [FieldOffset(3)] public byte GroupCount; // DHLEN
    [FieldOffset(4)] public IdentifierList Hashes;
    [FieldOffset(34)] public IdentifierList Groups;
}

[InlineArray(Capacity)]
internal struct IdentifierList
{
    public const int Capacity = 30;

    private byte _first;
}

/// <summary>
/// The fixed part of the four DH-HMAC-CHAP messages. Challenge goes on with the challenge and a DH value; Reply with a response,
/// a challenge and a DH value; Success1 with a response.
/// </summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct DhChapMessage
{
    public const int Size = 16;

    [FieldOffset(0)] public AuthMessageKind Kind;
    [FieldOffset(4)] public ushort TransactionId; // T_ID
    [FieldOffset(6)] public byte HashLength; // HL
    [FieldOffset(8)] public DhChapHash Hash; // HashID, in Challenge
    [FieldOffset(8)] public byte IsMutual; // CVALID in Reply, RVALID in Success1
    [FieldOffset(9)] public DhChapGroup Group; // DHgID, in Challenge
    [FieldOffset(10)] public ushort PublicValueLength; // DHVLEN
    [FieldOffset(12)] public uint SequenceNumber; // SEQNUM
}

/// <summary>AUTH_Failure1 and AUTH_Failure2.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct FailureMessage
{
    public const int Size = 8;
    public const byte AuthenticationFailure = 1;

    [FieldOffset(0)] public AuthMessageKind Kind;
    [FieldOffset(4)] public ushort TransactionId; // T_ID
    [FieldOffset(6)] public byte ReasonCode; // RCODE
    [FieldOffset(7)] public AuthFailure Explanation; // RCODEEX

    public static byte[] Build(AuthMessageKind kind, ushort transactionId, AuthFailure explanation) =>
        Wire.ToBytes(new FailureMessage
        {
            Kind = kind,
            TransactionId = transactionId,
            ReasonCode = AuthenticationFailure,
            Explanation = explanation,
        });
}
