using System.Buffers.Binary;
using NvmeTarget.Emulation.Media.Files;

namespace NvmeTarget.Emulation.Media;

/// <summary>
/// The <c>sync-log</c> file: with host durability, the batch of records that is being stored. The kernel writes a unit's
/// data and its entry to disk in any order, so the batch is made durable here before either changes.
/// </summary>
/// <remarks>It holds a CRC-32C (4 bytes), a length (4) and the records. A torn batch fails the checksum, and none of it was begun.</remarks>
internal sealed unsafe class SyncLog : IDisposable
{
    public const string FileName = "sync-log";

    private const int HeaderBytes = 64;
    private const int Length = 4 << 20;

    private readonly byte* _buffer;
    private bool _isEmpty;

    public SyncLog(HostDisk disk, string directory, FileUse use, bool hostDurability)
    {
        File = SparseFile.Open(disk, Path.Combine(directory, FileName), Length, use, reserved: hostDurability ? Length : 0);
        _buffer = Libc.MapMemory(Length);
    }

    public SparseFile File { get; }

    /// <summary>Where the next batch is put together.</summary>
    public Span<byte> Batch => new(_buffer + HeaderBytes, Length - HeaderBytes);

    /// <summary>Makes the first bytes of <see cref="Batch"/> the log's durable contents.</summary>
    public DiskError Commit(int length)
    {
        if (length == 0 && _isEmpty)
        {
            return DiskError.None;
        }

        var bytes = new Span<byte>(_buffer, HeaderBytes + length);
        BinaryPrimitives.WriteInt32LittleEndian(bytes[sizeof(uint)..], length);
        BinaryPrimitives.WriteUInt32LittleEndian(bytes, Crc32C.Compute(bytes[sizeof(uint)..]));

        // Whole pages, so that the kernel need not read one first.
        var error = File.Write(0, new Span<byte>(_buffer, (int)SparseFile.WholePages(bytes.Length)));
        error = error == DiskError.None ? File.Sync() : error;
        _isEmpty = length == 0 && error == DiskError.None;
        return error;
    }

    /// <summary>The records of the last batch, if it is whole. They are valid until the next batch.</summary>
    public List<WriteRecord> Load()
    {
        var bytes = new Span<byte>(_buffer, Length);
        File.Require(File.Read(0, bytes[..HeaderBytes]));
        int length = BinaryPrimitives.ReadInt32LittleEndian(bytes[sizeof(uint)..]);
        _isEmpty = length == 0;
        List<WriteRecord> records = [];
        if (length > 0 && length <= Batch.Length)
        {
            File.Require(File.Read(HeaderBytes, Batch[..length]));
            bool whole = BinaryPrimitives.ReadUInt32LittleEndian(bytes) == Crc32C.Compute(bytes[sizeof(uint)..(HeaderBytes + length)]);
            for (int at = 0; whole && at < length; at += records[^1].Bytes.Length)
            {
                records.Add(new WriteRecord(_buffer + HeaderBytes + at));
            }
        }

        return records;
    }

    /// <summary>Takes the data of past batches off the disk. The last batch must be stored and synced.</summary>
    public void Wipe(bool hostDurability)
    {
        Libc.Evict(_buffer, Length);
        File.Punch(0, Length);
        _ = hostDurability ? File.Reserve(0, Length) : DiskError.None;
        _isEmpty &= !hostDurability;
    }

    public void Dispose()
    {
        File.Dispose();
        Libc.Unmap(_buffer, Length);
    }
}
