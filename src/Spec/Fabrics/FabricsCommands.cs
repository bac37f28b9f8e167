using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

[assembly: InternalsVisibleTo("NvmeTarget.Initiator")]

namespace NvmeTarget.Spec.Fabrics;

/// <summary>Fabrics Command Type, FCTYPE.</summary>
internal enum FabricsType : byte
{
    PropertySet = 0x00,
    Connect = 0x01,
    PropertyGet = 0x04,
    AuthenticationSend = 0x05,
    AuthenticationReceive = 0x06,
    Disconnect = 0x08,
}

/// <summary>The command specific status values of Fabrics commands, which overlap those of I/O commands.</summary>
public static class FabricsStatus
{
    public const Status IncompatibleFormat = (Status)0x180;
    public const Status ControllerBusy = (Status)0x181;
    public const Status InvalidParameters = (Status)0x182;
    public const Status InvalidHost = (Status)0x184;
    public const Status InvalidQueueType = (Status)0x185;
    public const Status AuthenticationRequired = (Status)0x191;
}

/// <summary>CATTR.</summary>
[Flags]
internal enum ConnectAttributes : byte
{
    None = 0,
    PriorityMask = 0b11,
    DisableFlowControl = 1 << 2,
    IndividualQueueDeletion = 1 << 3,
}

/// <summary>The Connect command. The offsets have names because a refusal points at them.</summary>
[StructLayout(LayoutKind.Explicit, Size = Command.Size)]
internal struct ConnectCommand
{
    public const int QueueIdAt = 42, QueueSizeAt = 44;

    /// <summary>The SQHD of every response on a queue without flow control.</summary>
    public const ushort NoSubmissionHead = 0xFFFF;

    [FieldOffset(0)] public Command Command;
    [FieldOffset(40)] public ushort RecordFormat; // RECFMT, in Disconnect too
    [FieldOffset(QueueIdAt)] public ushort QueueId; // QID
    [FieldOffset(QueueSizeAt)] public ushort QueueSize; // SQSIZE, zero based
    [FieldOffset(46)] public ConnectAttributes Attributes; // CATTR
    [FieldOffset(48)] public uint KeepAliveMilliseconds; // KATO
}

/// <summary>The data of a Connect command.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
internal struct ConnectData
{
    public const int Size = 1024;
    public const int HostIdAt = 0, ControllerIdAt = 16, SubsystemNqnAt = 256, HostNqnAt = 512;

    /// <summary>The CNTLID that asks for any controller: the dynamic controller model.</summary>
    public const ushort AnyController = 0xFFFF;

    [FieldOffset(HostIdAt)] public Bytes16 HostId; // HOSTID, in text order
    [FieldOffset(ControllerIdAt)] public ushort ControllerId; // CNTLID
    [FieldOffset(SubsystemNqnAt)] public Bytes256 SubsystemNqn; // SUBNQN
    [FieldOffset(HostNqnAt)] public Bytes256 HostNqn; // HOSTNQN
}

/// <summary>Dword 0 of the response to Connect.</summary>
internal readonly record struct ConnectResult(uint Value)
{
    private const int AuthenticationBit = 17; // AUTHREQ.ATR
    private const int InDataBit = 16; // IATTR.IPS

    public ushort ControllerId => (ushort)Value.Bits(15, 0);

    public bool NeedsAuthentication => Value.Bit(AuthenticationBit);

    public static uint Accepted(ushort controllerId, bool needsAuthentication) =>
        controllerId | (needsAuthentication ? 1u << AuthenticationBit : 0);

    public static uint InvalidInCommand(int offset) => (uint)offset;

    public static uint InvalidInData(int offset) => (uint)offset | 1u << InDataBit;
}

/// <summary>Property Get and Property Set.</summary>
[StructLayout(LayoutKind.Explicit, Size = Command.Size)]
internal struct PropertyCommand
{
    [FieldOffset(0)] public Command Command;
    [FieldOffset(40)] public byte Attributes; // ATTRIB
    [FieldOffset(44)] public uint Offset; // OFST
    [FieldOffset(48)] public ulong Value;

    /// <summary>The property's size in bytes, or zero for a reserved encoding.</summary>
    public int Size
    {
        readonly get => ((uint)Attributes).Bits(2, 0) switch { 0 => sizeof(uint), 1 => sizeof(ulong), _ => 0 };
        set => Attributes = value == sizeof(ulong) ? (byte)1 : (byte)0;
    }
}

/// <summary>Authentication Send and Authentication Receive.</summary>
[StructLayout(LayoutKind.Explicit, Size = Command.Size)]
internal struct AuthenticationCommand
{
    /// <summary>SECP E9h (NVMe) with SPSP1 and SPSP0 01h (in-band authentication).</summary>
    public const uint InBand = 0xE9_01_01;

    [FieldOffset(0)] public Command Command;
    [FieldOffset(44)] public uint Length; // TL or AL

    public uint Protocol
    {
        readonly get => Command.Dword10.Bits(31, 8);
        set => Command.Dword10 = value << 8;
    }
}
