using NvmeTarget.Emulation.Media;

namespace NvmeTarget.Emulation.CommandSets.Nvm;

/// <summary>Write, Write Zeroes, Write Uncorrectable, Flush and fused Compare and Write (NVMe 1.4, section 6).</summary>
internal static class WriteCommands
{
    public static Completion Write(in IoRequest request)
    {
        var blocks = new BlockCommand(request.Command);
        if (BlockChecks.CheckTransfer(request, blocks) is { IsSuccess: false } refusal)
        {
            return refusal;
        }

        return Count(request, blocks, request.Namespace.Volume.Write(request.Lane, blocks.StartLba, request.Data, OptionsOf(blocks)));
    }

    public static Completion WriteZeroes(in IoRequest request)
    {
        var blocks = new BlockCommand(request.Command);
        if (BlockChecks.CheckRange(request, blocks.StartLba, blocks.BlockCount) is { IsSuccess: false } refusal)
        {
            return refusal;
        }

        // A deallocation is never cached, so it meets FUA as well (NVMe-IO-5, NVMe-IO-6).
        var volume = request.Namespace.Volume;
        return request.Complete(blocks.Deallocate
            ? volume.Deallocate(request.Lane, blocks.StartLba, blocks.BlockCount)
            : volume.WriteZeroes(request.Lane, blocks.StartLba, blocks.BlockCount, OptionsOf(blocks)));
    }

    public static Completion WriteUncorrectable(in IoRequest request)
    {
        var blocks = new BlockCommand(request.Command);
        return BlockChecks.CheckRange(request, blocks.StartLba, blocks.BlockCount) is { IsSuccess: false } refusal
            ? refusal
            : request.Complete(request.Namespace.Volume.MarkUncorrectable(request.Lane, blocks.StartLba, blocks.BlockCount));
    }

    public static Completion Flush(in IoRequest request) => request.Complete(request.Namespace.Volume.Flush(request.Lane));

    public static (Completion Compare, Completion Write) CompareAndWrite(in IoRequest compare, in IoRequest write)
    {
        var compared = new BlockCommand(compare.Command);
        var written = new BlockCommand(write.Command);
        if ((compared.StartLba, compared.BlockCount) != (written.StartLba, written.BlockCount))
        {
            return (Completion.InvalidField(BlockCommand.StartLbaField), Completion.InvalidField(BlockCommand.StartLbaField));
        }

        if (compared.BlockCount > compare.Namespace.AtomicCompareAndWriteBlocks)
        {
            return (Completion.Fail(Status.AtomicWriteUnitExceeded, BlockCommand.BlockCountField), Status.AbortedFailedFused);
        }

        if (ReadCommands.Begin(compare, compared) is { IsSuccess: false } badCompare)
        {
            return (badCompare, Status.AbortedFailedFused);
        }

        if (BlockChecks.CheckTransfer(write, written) is { IsSuccess: false } badWrite)
        {
            return (Status.AbortedFailedFused, badWrite);
        }

        var result = write.Namespace.Volume.CompareAndWrite(write.Lane, written.StartLba, compare.Data, write.Data, OptionsOf(written));
        return result.Status is MediaStatus.Miscompare or MediaStatus.Unrecovered or MediaStatus.MarkedUncorrectable or MediaStatus.Locked
            ? (compare.Complete(result), Status.AbortedFailedFused)
            : (Completion.Success, Count(write, written, result));
    }

    private static WriteOptions OptionsOf(in BlockCommand blocks) => new(blocks.ForceUnitAccess);

    private static Completion Count(in IoRequest request, in BlockCommand blocks, MediaResult result)
    {
        if (result.IsOk)
        {
            int blockSize = request.Namespace.BlockSize;
            request.Counters.CountWrite((long)blocks.BlockCount * blockSize);
            request.Counters.UnalignedWrites += blocks.StartLba * (uint)blockSize % Capacity.Granularity == 0 ? 0 : 1;
        }

        return request.Complete(result);
    }
}
