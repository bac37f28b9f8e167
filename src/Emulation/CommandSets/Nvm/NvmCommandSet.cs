namespace NvmeTarget.Emulation.CommandSets.Nvm;

/// <summary>The NVM command set (NVMe 1.4, section 6).</summary>
internal sealed class NvmCommandSet : CommandSet
{
    public NvmCommandSet(Drive drive)
        : base(drive, CommandSetId.Nvm, "nvm")
    {
        Add(new(IoOpcode.Flush, WriteCommands.Flush, IoKind.Flush, IoAccess.Flushes));
        Add(new(IoOpcode.Write, WriteCommands.Write, IoKind.Write, IoAccess.Modifies));
        Add(new(IoOpcode.Read, ReadCommands.Read, IoKind.Read, IoAccess.Reads));
        Add(new(IoOpcode.Compare, ReadCommands.Compare, IoKind.Read, IoAccess.Reads) { Advertises = OptionalNvmCommands.Compare });
        Add(new(IoOpcode.Verify, ReadCommands.Verify, IoKind.Read, IoAccess.Reads) { Advertises = OptionalNvmCommands.Verify });
        Add(new(IoOpcode.WriteZeroes, WriteCommands.WriteZeroes, IoKind.Write, IoAccess.Modifies)
        {
            Advertises = OptionalNvmCommands.WriteZeroes,
        });
        Add(new(IoOpcode.DatasetManagement, DatasetManagement.Run, IoKind.Deallocate, IoAccess.Modifies)
        {
            Advertises = OptionalNvmCommands.DatasetManagement,
        });
        if (drive.Policy.WriteUncorrectable)
        {
            Add(new(IoOpcode.WriteUncorrectable, WriteCommands.WriteUncorrectable, IoKind.Write, IoAccess.Modifies)
            {
                Advertises = OptionalNvmCommands.WriteUncorrectable,
            });
        }

        CompareAndWrite = WriteCommands.CompareAndWrite;
    }
}
