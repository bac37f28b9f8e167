using System.Diagnostics;
using System.IO.Pipelines;
using System.Runtime.CompilerServices;

namespace NvmeTarget.Fabrics.Links;

/// <summary>
/// The pipe of handshakes and I/O queues. While a queue is busy its reads complete synchronously on one worker, which spins
/// briefly and then blocks; once the queue falls idle it parks, and holds neither thread nor buffer.
/// </summary>
internal sealed class PolledPipe(PolledSocket socket, WorkerPool workers, Alarm alarm) : ContiguousPipe
{
    // How much one receive may bring: enough for a large batch, and little enough to stay in the second-level cache.
    private const int BatchBytes = 240 * 1024;
    private const int HandshakeBatchBytes = 4096;

    // After a large PDU only the next header is read ahead, so no data has to be moved to make room.
    private const int LargePduBytes = 32 * 1024;
    private const int ReadAheadBytes = 1024;

    // Longer than a round trip on loopback, whose cost is otherwise mostly the wake-up.
    private static readonly TimeSpan SpinTime = TimeSpan.FromMicroseconds(60);
    private static readonly TimeSpan LingerTime = TimeSpan.FromMilliseconds(10);

    private bool _hasEnded;
    private bool _wasLastWaitShort;

    /// <summary>Lets the connection keep its worker between commands. Only established I/O queues may.</summary>
    public bool MayLinger { get; set; }

    private bool CanWaitOnThread => MayLinger && WorkerPool.CurrentEvent is not null && !workers.IsSaturated;

    /// <summary>Whether a read of this many bytes is of a large PDU, and would not wait.</summary>
    public bool HasLargePdu(int length) => length >= LargePduBytes && CanWaitOnThread && ReceiveAvailable(length) && !_hasEnded;

    protected override ValueTask<ReadResult> FillAsync(int minimum)
    {
        bool hasTurn = WorkerPool.CurrentEvent is not null && !workers.IsSaturated;
        return Received.Length >= minimum || (hasTurn && TryFill(minimum)) ? new(Result(minimum)) : ParkAndFillAsync(minimum);
    }

    protected override ValueTask<FlushResult> DrainAsync() => TryDrain() ? default : ParkAndDrainAsync();

    protected override void CancelFill() => socket.Interrupt();

    protected override void EndOutput() => socket.EndSending();

    private ReadResult Result(int minimum) =>
        new(Received.Sequence, isCanceled: socket.TakeInterrupt() || (Received.Length < minimum && !_hasEnded), _hasEnded);

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    private async ValueTask<ReadResult> ParkAndFillAsync(int minimum)
    {
        do
        {
            TrimBuffers();
            alarm.StartTimer(early: MayLinger && !workers.IsSaturated ? LingerTime / 2 : default);
            await socket.Park(Readiness.Readable);
        }
        while (!TryFill(minimum));

        return Result(minimum);
    }

    [AsyncMethodBuilder(typeof(PoolingAsyncValueTaskMethodBuilder<>))]
    private async ValueTask<FlushResult> ParkAndDrainAsync()
    {
        do
        {
            TrimBuffers();
            await socket.Park(Readiness.Writable);
        }
        while (!TryDrain());

        return default;
    }

    /// <summary>Returns once the caller has something to do, or false if it is time to park.</summary>
    private bool TryFill(int minimum)
    {
        long waitingSince = 0;
        long now = 0;
        while (!ReceiveAvailable(minimum) && !socket.IsInterrupted)
        {
            now = Stopwatch.GetTimestamp();
            waitingSince = waitingSince == 0 ? now : waitingSince;
            TimeSpan untilAlarm = alarm.Remaining(now);
            if (untilAlarm <= TimeSpan.Zero)
            {
                return true;
            }

            if (!TryWaitForInput(Stopwatch.GetElapsedTime(waitingSince, now), untilAlarm))
            {
                _wasLastWaitShort = false;
                return false;
            }
        }

        _wasLastWaitShort = now == 0 || Stopwatch.GetElapsedTime(waitingSince) < 2 * SpinTime;
        return true;
    }

    private bool TryWaitForInput(TimeSpan waited, TimeSpan untilAlarm)
    {
        bool isAlarmNear = untilAlarm < LingerTime;
        if (!CanWaitOnThread || (waited >= LingerTime && !isAlarmNear))
        {
            return false;
        }

        // Spinning pays only for a host that answered quickly last time, and for the last stretch before an alarm.
        // That stretch covers a whole NAND read, which is too short to sleep through and still wake on time.
        TimeSpan spinTime = workers.HasCoresToSpare ? SpinTime : TimeSpan.Zero;
        TimeSpan lastStretch = 2 * spinTime;
        if (untilAlarm > lastStretch && (waited >= spinTime || !_wasLastWaitShort))
        {
            socket.Block(Readiness.Readable, isAlarmNear ? untilAlarm - lastStretch : LingerTime - waited);
        }

        return true;
    }

    private bool ReceiveAvailable(int minimum)
    {
        while (Received.Length < minimum && !_hasEnded)
        {
            int missing = minimum - Received.Length;
            int wanted = minimum >= LargePduBytes ? missing + ReadAheadBytes : Math.Max(missing, MayLinger ? BatchBytes : HandshakeBatchBytes);
            if (Received.Length < LargePduBytes)
            {
                Received.Rewind();
            }

            int count = socket.Receive(Received.Reserve(wanted).AsSpan(0, wanted));
            if (count < 0)
            {
                return false;
            }

            Received.Commit(count);
            _hasEnded = count == 0;
        }

        return true;
    }

    private bool TryDrain()
    {
        bool hasWaited = false;
        while (Unsent.Length > 0)
        {
            int count = socket.Send(Unsent.Span);
            if (count >= 0)
            {
                Unsent.Consume(count);
                hasWaited = false;
            }
            else if (!hasWaited && CanWaitOnThread)
            {
                socket.Block(Readiness.Writable, LingerTime);
                hasWaited = true;
            }
            else
            {
                return false;
            }
        }

        return true;
    }
}
