namespace NvmeTarget.Spec.Management;

/// <summary>NMIMT (NVMe-MI 1.1, section 3.1.1).</summary>
internal enum MiMessageType : byte
{
    ControlPrimitive,
    Command,
    AdminCommand,
}

/// <summary>The Management Interface Command Set (NVMe-MI 1.1, section 5).</summary>
internal enum MiOpcode : byte
{
    ReadDataStructure,
    SubsystemHealthPoll,
    ControllerHealthPoll,
    ConfigurationSet,
    ConfigurationGet,
    VpdRead,
    VpdWrite,
    Reset,
}

/// <summary>The status of a response message (NVMe-MI 1.1, section 4.1.2).</summary>
internal enum MiStatus : byte
{
    Success,
    MoreProcessingRequired,
    InternalError,
    InvalidOpcode,
    InvalidParameter,
    InvalidCommandSize,
    InvalidInputDataSize,
}

/// <summary>DTYP.</summary>
internal enum MiStructure : byte
{
    Subsystem,
    Port,
    ControllerList,
    Controller,
    OptionalCommands,
}

internal enum MiConfiguration : byte
{
    SmbusFrequency = 1,
    HealthStatusChange,
    TransmissionUnit,
}

/// <summary>A command of that set, however it arrived. Each property reads the field of the commands that have it.</summary>
internal readonly record struct MiCommand(MiOpcode Opcode, uint Dword0, uint Dword1, ReadOnlyMemory<byte> Data)
{
    /// <summary>Where the dwords lie in a request message, which is how an Invalid Parameter response names a field.</summary>
    public const int Dword0At = 8, Dword1At = 12, Size = 16;

    public MiStructure Structure => (MiStructure)Dword0.Bits(31, 24);
    public byte StructurePort => (byte)Dword0.Bits(23, 16);
    public ushort ControllerId => (ushort)Dword0.Bits(15, 0);
    public CommandSetId CommandSet => (CommandSetId)Dword1.Bits(7, 0); // IOCSI (TP 4056 figure 88a)

    public bool ClearsFlags => Dword1.Bit(31); // CS and CCF
    public bool ReportsAll => Dword0.Bit(31);
    public bool IncludesFunctions => Dword0.Bit(24); // INCF
    public int MaxEntries => (int)Dword0.Bits(23, 16) + 1;

    /// <summary>The Controller Health Status Poll's choice of changes to report.</summary>
    public HealthChanges Selection => (HealthChanges)(Dword1.Bits(4, 0) << 8);

    /// <summary>What Health Status Change clears. Its bits are packed, where the status has two for SHST.</summary>
    public HealthChanges Acknowledged => (HealthChanges)(Dword1.Bits(2, 0) | Dword1.Bits(11, 3) << 4);

    public MiConfiguration Configuration => (MiConfiguration)Dword0.Bits(7, 0);
    public byte ConfigurationPort => (byte)Dword0.Bits(31, 24);
    public byte Frequency => (byte)Dword0.Bits(11, 8);
    public int TransmissionUnit => (int)Dword1.Bits(15, 0);

    public int Offset => (int)Dword0.Bits(15, 0);
    public int Length => (int)Dword1.Bits(15, 0);
    public byte ResetType => (byte)Dword0.Bits(31, 24);
}

/// <param name="Value">The 24-bit NVMe Management Response.</param>
internal readonly record struct MiResponse(MiStatus Status, uint Value, byte[] Data)
{
    /// <summary>The status and the value, as both a response message and a completion hold them.</summary>
    public uint Dword => Value << 8 | (byte)Status;

    public static implicit operator MiResponse(MiStatus status) => new(status, 0, []);

    public static MiResponse With(byte[] data, uint value = 0) => new(MiStatus.Success, value, data);

    public static MiResponse InvalidParameter(int byteOffset, int bit = 0) => new(MiStatus.InvalidParameter, (uint)(byteOffset << 8 | bit), []);
}

/// <summary>NVMe-MI Send and Receive, which tunnel a command through the admin queue (NVMe-MI 1.1, section 4.3).</summary>
internal readonly struct MiTunnelCommand(in Command command)
{
    public MiMessageType MessageType { get; } = (MiMessageType)command.Dword10.Bits(14, 11);
    public MiCommand Tunnelled { get; } = new((MiOpcode)command.Dword11.Bits(7, 0), command.Dword12, command.Dword13, default);
}
