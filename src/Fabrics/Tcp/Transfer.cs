using NvmeTarget.Fabrics.Links;

namespace NvmeTarget.Fabrics.Tcp;

/// <summary>A command that waits in the transport: for its data, or for the other half of its fused operation.</summary>
internal sealed class Transfer(ushort tag)
{
    public Command Command;

    /// <summary>TTAG: this transfer's place in its table.</summary>
    public ushort Tag { get; } = tag;

    /// <summary>The bytes that an R2T asked for and that have not come yet.</summary>
    public int Missing { get; set; }

    /// <summary>Why the command must fail instead of running.</summary>
    public Completion Refusal { get; set; }

    public Transfer? OtherHalf { get; set; }

    /// <summary>Holds data that could not be used in the receive buffer.</summary>
    public byte[] Staging { get; set; } = [];

    public int Length => (int)Command.Sgl.Length;

    public int Received => Length - Missing;
}

/// <summary>The transfers of one queue. Entries are reused, so the table is as large as the host's deepest burst.</summary>
internal sealed class TransferTable
{
    private readonly List<Transfer> _all = [];
    private readonly Stack<Transfer> _free = new();

    public int Count => _all.Count - _free.Count;

    public long StagedBytes { get; private set; }

    public Transfer Add(in Command command, in Completion refusal)
    {
        if (!_free.TryPop(out Transfer? transfer))
        {
            _all.Add(transfer = new Transfer((ushort)_all.Count));
        }

        (transfer.Command, transfer.Refusal) = (command, refusal);
        return transfer;
    }

    /// <summary>The transfer with this tag, if it waits for data.</summary>
    public Transfer? FindIncomplete(ushort tag) => tag < _all.Count && _all[tag].Missing > 0 ? _all[tag] : null;

    public void Stage(Transfer transfer, int offset, ReadOnlySpan<byte> data)
    {
        if (transfer.Staging.Length == 0)
        {
            transfer.Staging = Buffers.Pool.Rent(transfer.Length);
            StagedBytes += transfer.Staging.Length;
        }

        data.CopyTo(transfer.Staging.AsSpan(offset));
    }

    public void Remove(Transfer transfer)
    {
        Unstage(transfer);
        (transfer.OtherHalf, transfer.Missing) = (null, 0);
        _free.Push(transfer);
    }

    /// <summary>Gives back the memory of every transfer, when the queue ends.</summary>
    public void Clear() => _all.ForEach(Unstage);

    private void Unstage(Transfer transfer)
    {
        if (transfer.Staging.Length > 0)
        {
            StagedBytes -= transfer.Staging.Length;
            Buffers.Pool.Return(transfer.Staging);
            transfer.Staging = [];
        }
    }
}
