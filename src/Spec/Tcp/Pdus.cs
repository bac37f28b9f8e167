using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Tcp;

internal enum PduType : byte
{
    InitializeRequest = 0x00, // ICReq
    InitializeResponse = 0x01, // ICResp
    HostTerminate = 0x02, // H2CTermReq
    ControllerTerminate = 0x03, // C2HTermReq
    Command = 0x04, // CapsuleCmd
    Response = 0x05, // CapsuleResp
    HostData = 0x06, // H2CData
    ControllerData = 0x07, // C2HData
    ReadyToTransfer = 0x09, // R2T
}

[Flags]
internal enum PduFlags : byte
{
    None = 0,
    HeaderDigest = 1 << 0,
    DataDigest = 1 << 1,
    Digests = HeaderDigest | DataDigest,
    Last = 1 << 2,

    /// <summary>The command succeeded with a result of zero, and no response capsule follows.</summary>
    Success = 1 << 3,
}

/// <summary>Fatal Error Status, FES.</summary>
internal enum FatalError : ushort
{
    InvalidHeaderField = 0x01,
    SequenceError = 0x02,
    HeaderDigestError = 0x03,
    DataOutOfRange = 0x04,
    DataLimitExceeded = 0x05,
    UnsupportedParameter = 0x06,
}

/// <summary>The common header that starts every PDU. The offsets have names because a termination PDU points at them.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct PduHeader
{
    public const int Size = 8;
    public const int TypeAt = 0, FlagsAt = 1, HeaderLengthAt = 2, DataOffsetAt = 3, LengthAt = 4;

    [FieldOffset(TypeAt)] public PduType Type;
    [FieldOffset(FlagsAt)] public PduFlags Flags;
    [FieldOffset(HeaderLengthAt)] public byte HeaderLength; // HLEN, without the digest
    [FieldOffset(DataOffsetAt)] public byte DataOffset; // PDO
    [FieldOffset(LengthAt)] public uint Length; // PLEN, of the whole PDU
}

/// <summary>ICReq and ICResp.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct InitializePdu
{
    public const int Size = 128;
    public const int VersionAt = 8, AlignmentAt = 10;
    public const int MaxAlignment = 31;

    [FieldOffset(VersionAt)] public ushort Version; // PFV
    [FieldOffset(AlignmentAt)] public byte Alignment; // HPDA or CPDA, dwords, zero based
    [FieldOffset(11)] public PduFlags Digests; // DGST
    [FieldOffset(12)] public uint MaxHostDataBytes; // MAXH2CDATA in ICResp; MAXR2T in ICReq
}

/// <summary>The header of CapsuleCmd.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct CommandPdu
{
    public const int Size = PduHeader.Size + Command.Size;

    /// <summary>The in-capsule data that admin and Fabrics commands may carry, whatever IOCCSZ says.</summary>
    public const int AdminInCapsuleBytes = 8192;

    [FieldOffset(PduHeader.Size)] public Command Command;
}

/// <summary>CapsuleResp.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct ResponsePdu
{
    public const int Size = PduHeader.Size + CompletionEntry.Size;

    [FieldOffset(PduHeader.Size)] public CompletionEntry Entry;
}

/// <summary>The header of H2CData, C2HData and R2T.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct TransferPdu
{
    public const int Size = 24;
    public const int CommandIdAt = 8, TagAt = 10, OffsetAt = 12, LengthAt = 16;

    [FieldOffset(CommandIdAt)] public ushort CommandId; // CCCID
    [FieldOffset(TagAt)] public ushort Tag; // TTAG
    [FieldOffset(OffsetAt)] public uint Offset; // DATAO or R2TO
    [FieldOffset(LengthAt)] public uint Length; // DATAL or R2TL
}

/// <summary>The header of H2CTermReq and C2HTermReq. The header of the offending PDU follows it.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct TerminatePdu
{
    public const int Size = 24;
    public const int MaxDataBytes = 128;

    [FieldOffset(8)] public FatalError Error; // FES
    [FieldOffset(10)] public uint Information; // FEI
}
