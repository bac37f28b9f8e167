namespace NvmeTarget.Spec;

/// <summary>DTYPE.</summary>
internal enum DirectiveType : byte
{
    Identify = 0,
    DataPlacement = 2,
}

/// <summary>The directive of a command that writes (NVMe 1.4, section 9.1).</summary>
internal readonly struct WriteDirective(in Command command)
{
    public static FieldLocation TypeField => FieldLocation.Dword(12, bit: 20);

    public DirectiveType Type { get; } = (DirectiveType)command.Dword12.Bits(23, 20);
    public ushort PlacementId { get; } = (ushort)command.Dword13.Bits(31, 16); // DSPEC
}

/// <summary>Directive Send and Directive Receive (NVMe 1.4, section 9.2).</summary>
internal readonly struct DirectiveCommand(in Command command)
{
    public static FieldLocation OperationField => FieldLocation.Dword(11);
    public static FieldLocation SubjectField => FieldLocation.Dword(12, bit: 8);

    public long ByteCount { get; } = 4 * (command.Dword10 + 1L);

    /// <summary>The Identify directive's only operation: Enable Directive when sent, Return Parameters when received.</summary>
    public bool IsIdentifyOperation { get; } = command.Dword11.Bits(15, 8) == (uint)DirectiveType.Identify && command.Dword11.Bits(7, 0) == 1;

    public bool Enable { get; } = command.Dword12.Bit(0); // ENDIR
    public DirectiveType Subject { get; } = (DirectiveType)command.Dword12.Bits(15, 8);
}

/// <summary>I/O Management Send and Receive (TP 4146).</summary>
internal readonly struct IoManagementCommand(in Command command)
{
    public const uint NoAction = 0;

    /// <summary>Reclaim Unit Handle Update when sent, Reclaim Unit Handle Status when received.</summary>
    public const uint ReclaimUnitHandles = 1;

    public static FieldLocation OperationField => FieldLocation.Dword(10);
    public static FieldLocation CountField => FieldLocation.Dword(10, bit: 16);

    public uint Operation { get; } = command.Dword10.Bits(7, 0);
    public int PlacementIdCount { get; } = (int)command.Dword10.Bits(31, 16) + 1;
    public long ByteCount { get; } = 4 * (command.Dword11 + 1L);
}

/// <summary>The Flexible Data Placement feature, 1Dh.</summary>
internal readonly struct PlacementFeatureCommand(in Command command)
{
    public static FieldLocation ConfigurationField => FieldLocation.Dword(12, bit: 8);

    public uint EnduranceGroup { get; } = command.Dword11.Bits(15, 0);
    public bool Enable { get; } = command.Dword12.Bit(0);
    public uint Configuration { get; } = command.Dword12.Bits(15, 8);
}

/// <summary>The FDP Events feature, 1Eh.</summary>
internal readonly struct PlacementEventsCommand(in Command command)
{
    public int PlacementHandle { get; } = (int)command.Dword11.Bits(15, 0);
    public int TypeCount { get; } = (int)command.Dword11.Bits(23, 16);
    public bool Enable { get; } = command.Dword12.Bit(0);
}
