using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The outcome of a command: its status, its result and, for the error log, what was at fault.</summary>
/// <param name="Result">Dword 0 of the completion queue entry, with dword 1 (TP 4056) in the upper half.</param>
internal readonly record struct Completion(Status Status, ulong Result = 0)
{
    public static Completion Success => default;

    /// <summary>Not an outcome yet: the command completes later.</summary>
    public static Completion Pending => new() { IsPending = true };

    public FieldLocation BadField { get; init; }

    /// <summary>The first logical block that failed.</summary>
    public ulong Lba { get; init; }

    /// <summary>The error log's Command Specific Information.</summary>
    public ulong Detail { get; init; }

    /// <summary>Leaves Do Not Retry clear, because the same command may succeed later.</summary>
    public bool IsRetryable { get; init; }

    /// <summary>The error log has an entry for this failure (the More bit).</summary>
    public bool IsLogged { get; init; }

    public bool IsPending { get; init; }

    /// <summary>An injected fault: the transport sends this reply with a wrong digest.</summary>
    public bool CorruptDigest { get; init; }

    public bool IsSuccess => Status == Status.Success && !IsPending;

    /// <summary>The Status Field, shifted past the phase tag as both the CQE and the error log hold it.</summary>
    public ushort StatusField => Status == Status.Success
        ? (ushort)0
        : (ushort)((int)Status << 1 | (IsLogged ? CompletionEntry.MoreBit : 0) | (IsRetryable ? 0 : CompletionEntry.DoNotRetryBit));

    public static implicit operator Completion(Status status) => new(status);

    public static Completion WithResult(ulong result) => new(Status.Success, result);

    public static Completion Fail(Status status, FieldLocation field) => new(status) { BadField = field };

    public static Completion InvalidField(FieldLocation field) => Fail(Status.InvalidField, field);

    public static Completion Retry(Status status) => new(status) { IsRetryable = true };

    public CompletionEntry ToEntry(ushort commandId, ushort queueId, ushort submissionHead) => new()
    {
        Result = Result,
        SubmissionHead = submissionHead,
        QueueId = queueId,
        CommandId = commandId,
        StatusField = StatusField,
    };
}

/// <summary>A completion queue entry (NVMe 1.4, section 4.6).</summary>
[StructLayout(LayoutKind.Explicit, Size = Size)]
public struct CompletionEntry
{
    public const int Size = 16;
    public const ushort MoreBit = 1 << 14;
    public const ushort DoNotRetryBit = 1 << 15;

    [FieldOffset(0)] public ulong Result;
    [FieldOffset(0)] public uint Dword0;
    [FieldOffset(4)] public uint Dword1;
    [FieldOffset(8)] public ushort SubmissionHead;
    [FieldOffset(10)] public ushort QueueId;
    [FieldOffset(12)] public ushort CommandId;
    [FieldOffset(14)] public ushort StatusField; // DNR 15, M 14, CRD 13:12, SCT 11:9, SC 8:1

    public readonly Status Status => (Status)((uint)StatusField).Bits(11, 1);
    public readonly bool DoNotRetry => (StatusField & DoNotRetryBit) != 0;
    public readonly bool More => (StatusField & MoreBit) != 0;
}

/// <summary>A place in a command, for the error log's Parameter Error Location. The default value names no place.</summary>
internal readonly record struct FieldLocation
{
    // Kept inverted, so that the default value encodes as FFFFh: "not specific to a field".
    private readonly ushort _inverted;

    private FieldLocation(int byteOffset, int bit) => _inverted = (ushort)~(bit << 8 | byteOffset);

    /// <summary>Bit 10:8, byte 7:0.</summary>
    public ushort Encoded => (ushort)~_inverted;

    /// <summary>The field whose least significant bit is <paramref name="bit"/> of the given command dword.</summary>
    public static FieldLocation Dword(int dword, int bit = 0) => new(4 * dword + bit / 8, bit % 8);
}
