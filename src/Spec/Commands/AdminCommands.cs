namespace NvmeTarget.Spec;

/// <summary>Identify (TP 4056, section 5.15.1).</summary>
internal readonly struct IdentifyCommand(in Command command)
{
    public const int DataSize = 4096;

    public static FieldLocation KindField => FieldLocation.Dword(10);
    public static FieldLocation ControllerField => FieldLocation.Dword(10, bit: 16);
    public static FieldLocation CommandSetField => FieldLocation.Dword(11, bit: 24);

    public IdentifyKind Kind { get; } = (IdentifyKind)command.Dword10.Bits(7, 0);
    public ushort ControllerId { get; } = (ushort)command.Dword10.Bits(31, 16);
    public CommandSetId CommandSet { get; } = (CommandSetId)command.Dword11.Bits(31, 24);
}

/// <summary>Get Log Page (NVMe 1.4, section 5.14, and TP 4056 figure 201).</summary>
internal readonly struct GetLogPageCommand(in Command command)
{
    public static FieldLocation LogField => FieldLocation.Dword(10);
    public static FieldLocation ParameterField => FieldLocation.Dword(10, bit: 8);
    public static FieldLocation LengthField => FieldLocation.Dword(10, bit: 16);
    public static FieldLocation SpecificIdField => FieldLocation.Dword(11, bit: 16);
    public static FieldLocation OffsetField => FieldLocation.Dword(12);
    public static FieldLocation CommandSetField => FieldLocation.Dword(14, bit: 24);

    public LogId Log { get; } = (LogId)command.Dword10.Bits(7, 0);
    public byte Parameter { get; } = (byte)command.Dword10.Bits(11, 8); // LSP
    public bool RetainEvent { get; } = command.Dword10.Bit(15); // RAE
    public long ByteCount { get; } = 4 * (1 + (long)(command.Dword11.Bits(15, 0) << 16 | command.Dword10.Bits(31, 16)));
    public ushort SpecificId { get; } = (ushort)command.Dword11.Bits(31, 16); // LSI
    public ulong Offset { get; } = command.Dwords12And13;
    public CommandSetId CommandSet { get; } = (CommandSetId)command.Dword14.Bits(31, 24);
}

/// <summary>The UUID Index of Identify, Get Log Page, Get Features and Set Features (NVMe 1.4, section 8.24).</summary>
internal readonly struct UuidSelection(in Command command)
{
    public static FieldLocation IndexField => FieldLocation.Dword(14);

    public int Index { get; } = (int)command.Dword14.Bits(6, 0);
}

/// <summary>Get Features and Set Features (NVMe 1.4, sections 5.13 and 5.21).</summary>
internal readonly struct FeatureCommand(in Command command)
{
    public static FieldLocation FeatureField => FieldLocation.Dword(10);
    public static FieldLocation SelectField => FieldLocation.Dword(10, bit: 8);
    public static FieldLocation SaveField => FieldLocation.Dword(10, bit: 31);
    public static FieldLocation ValueField => FieldLocation.Dword(11);

    public FeatureId Feature { get; } = (FeatureId)command.Dword10.Bits(7, 0);
    public FeatureSelect Select { get; } = (FeatureSelect)command.Dword10.Bits(10, 8);
    public bool Save { get; } = command.Dword10.Bit(31);
    public uint Value { get; } = command.Dword11;
}

internal enum FeatureSelect
{
    Current,
    Default,
    Saved,
    Capabilities,
}

[Flags]
internal enum FeatureCapabilities
{
    None = 0,
    Saveable = 1 << 0,
    NamespaceSpecific = 1 << 1,
    Changeable = 1 << 2,
}

/// <summary>Abort (NVMe 1.4, section 5.1).</summary>
internal readonly struct AbortCommand(in Command command)
{
    /// <summary>Dword 0 of the completion when the command was not aborted.</summary>
    public const uint NotAborted = 1;

    public ushort QueueId { get; } = (ushort)command.Dword10.Bits(15, 0);
    public ushort CommandId { get; } = (ushort)command.Dword10.Bits(31, 16);
}

/// <summary>Namespace Management and Namespace Attachment (TP 4056, sections 5.19 and 5.20).</summary>
internal readonly struct NamespaceCommand(in Command command)
{
    public const uint Create = 0;
    public const uint Delete = 1;
    public const uint Attach = 0;
    public const uint Detach = 1;

    public static FieldLocation SelectField => FieldLocation.Dword(10);
    public static FieldLocation CommandSetField => FieldLocation.Dword(11, bit: 24);

    public uint Select { get; } = command.Dword10.Bits(3, 0);
    public CommandSetId CommandSet { get; } = (CommandSetId)command.Dword11.Bits(31, 24);
}
