namespace NvmeTarget.Spec;

/// <summary>Firmware Image Download (NVMe 1.4, section 5.12).</summary>
internal readonly struct FirmwareDownloadCommand(in Command command)
{
    public static FieldLocation LengthField => FieldLocation.Dword(10);
    public static FieldLocation OffsetField => FieldLocation.Dword(11);

    public long ByteCount { get; } = 4 * (command.Dword10 + 1L); // NUMD
    public long ByteOffset { get; } = 4L * command.Dword11; // OFST
}

/// <summary>Firmware Commit (NVMe 1.4, section 5.11).</summary>
internal readonly struct FirmwareCommitCommand(in Command command)
{
    public static FieldLocation SlotField => FieldLocation.Dword(10);
    public static FieldLocation ActionField => FieldLocation.Dword(10, bit: 3);

    /// <summary>0 leaves the choice to the controller.</summary>
    public int Slot { get; } = (int)command.Dword10.Bits(2, 0);

    public CommitAction Action { get; } = (CommitAction)command.Dword10.Bits(5, 3);
}

/// <summary>Commit Action, CA. The other values are reserved, or for boot partitions.</summary>
internal enum CommitAction : byte
{
    Replace,
    ReplaceAndActivateAtReset,
    ActivateAtReset,
    ActivateNow,
}
