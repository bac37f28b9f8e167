using System.Buffers;
using System.Diagnostics;
using System.Diagnostics.CodeAnalysis;
using System.IO.Pipelines;
using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Security.Authentication;
using NvmeTarget.Fabrics.Access;
using NvmeTarget.Fabrics.Links;
using NvmeTarget.Fabrics.Sessions;
using NvmeTarget.Fabrics.Tcp;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Fabrics.Serving;

/// <summary>
/// One TCP connection, and so one queue. Its loop reads what has arrived, runs every whole command in it, adds the replies
/// that have fallen due, and sends them all at once.
/// </summary>
[SuppressMessage("Design", "CA1001", Justification = "RunAsync disposes the link when the connection ends.")]
internal sealed class Connection : IConnection
{
    private const int MostPostponedFlushes = 3;

    private static readonly TimeSpan LongestPause = TimeSpan.FromMilliseconds(100);

    // How long a host has to read our last words and close its side.
    private static readonly TimeSpan FarewellTime = TimeSpan.FromSeconds(2);

    private readonly TargetContext _context;
    private readonly Action _relieveMemory;
    private readonly SocketLink _link;
    private readonly PduWriter _writer;
    private readonly CommandFlow _flow;
    private readonly PduReceiver _receiver;
    private readonly TaskCompletionSource _ended = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private IDuplexPipe _pipe;
    private TaskCompletionSource? _pause;
    private string? _endReason;
    private long _waitingBytes;
    private int _unreadBytes;
    private long _flushes;
    private int _postponedFlushes;
    private volatile bool _isOwed;
    private bool _isSettled;

    // For the patrol only.
    private long _progressSeen;
    private TimeSpan _stalledFor;
    private TimeSpan _handshakingFor;
    private TimeSpan _endingFor;

    /// <param name="relieveMemory">Brings waiting connections back within their budget.</param>
    public Connection(Socket socket, IPEndPoint listener, WorkerPool? workers, TargetContext context, Action relieveMemory)
    {
        (ListenEndPoint, LocalEndPoint, RemoteEndPoint) = (listener, (IPEndPoint)socket.LocalEndPoint!, (IPEndPoint)socket.RemoteEndPoint!);
        (_context, _relieveMemory) = (context, relieveMemory);
        _pipe = _link = new SocketLink(socket, workers);
        _writer = new PduWriter(_pipe.Output);
        _flow = new CommandFlow(this, _writer, context);
        _receiver = new PduReceiver(_flow, _writer);
    }

    public IPEndPoint ListenEndPoint { get; }

    public IPEndPoint LocalEndPoint { get; }

    public IPEndPoint RemoteEndPoint { get; }

    public PskIdentity? TlsIdentity { get; private set; }

    public bool IsPeerGone => _link.IsPeerGone;

    public bool IsEstablished => Session.IsEstablished;

    public Task Ended => _ended.Task;

    /// <summary>The memory that is tied up until the host sends the rest of something, or reads its replies.</summary>
    public long WaitingBytes => Volatile.Read(ref _waitingBytes);

    public long WaitingSince { get; private set; }

    private QueueSession Session => _flow.Session;

    public void Wake()
    {
        _link.Wake();
        Volatile.Read(ref _pause)?.TrySetResult();
    }

    public void Drop(string reason)
    {
        Interlocked.CompareExchange(ref _endReason, reason, null);
        _link.Abort();
        SetWaitingBytes(0);
    }

    /// <summary>Drops a connection that has overstepped a limit, and says so in the log.</summary>
    public void Expel(string reason)
    {
        if (_endReason is null)
        {
            _context.Log.Dropped(RemoteEndPoint, reason);
        }

        Drop(reason);
    }

    /// <summary>Advances the handshake, stall and keep-alive timers. One thread at a time may call it.</summary>
    public void CheckTimers(TimeSpan elapsed)
    {
        long progress = _receiver.Count + _flushes;
        _stalledFor = _isOwed && progress == _progressSeen ? _stalledFor + elapsed : TimeSpan.Zero;
        _progressSeen = progress;
        if (Session.IsEnding)
        {
            if ((_endingFor += elapsed) > FarewellTime)
            {
                Drop("the queue has ended");
            }
        }
        else if (!IsEstablished && (_handshakingFor += elapsed) > _context.Limits.HandshakeTimeout + elapsed)
        {
            Expel("it did not finish its handshake in time");
        }
        else if (_stalledFor > _context.Limits.StallTimeout)
        {
            Expel("it stopped in the middle of a transfer, or does not read its replies");
        }
        else if (Session.HasKeepAliveExpiredAfter(elapsed))
        {
            Expel("its keep-alive timer expired");
        }
    }

    /// <summary>Serves the connection to its end. It never throws.</summary>
    public async Task RunAsync()
    {
        try
        {
            await SecureIfAskedAsync();
            await ServeAsync();
            await SayFarewellAsync();
        }
        catch (AuthenticationException error)
        {
            _context.Log.Dropped(RemoteEndPoint, error.Message);
        }
        catch (Exception error) when (_endReason is not null || error is IOException or SocketException or ObjectDisposedException)
        {
            _endReason ??= "the host closed the connection";
        }
        catch (Exception error)
        {
            _context.Log.Failed(RemoteEndPoint, error);
        }
        finally
        {
            Close();
        }
    }

    /// <summary>Plain and TLS connections share a listener, and the first byte tells them apart.</summary>
    private async Task SecureIfAskedAsync()
    {
        ReadOnlySequence<byte> first = (await _link.Input.ReadAtLeastAsync(1)).Buffer;
        bool isTls = first.FirstSpan is [TlsPipe.HandshakeRecord, ..];
        _link.Input.AdvanceTo(first.Start);
        if (isTls && _context.Catalog.OffersTlsAt(ListenEndPoint))
        {
            var tls = new TlsPipe(_link, identity => _context.Catalog.FindTlsKey(identity, ListenEndPoint));
            await tls.HandshakeAsync();
            (_pipe, _writer.Output, TlsIdentity) = (tls, tls.Output, tls.Identity);
        }
    }

    private async Task ServeAsync()
    {
        while (!Session.IsEnding)
        {
            _isOwed = _unreadBytes > 0 || _flow.IsWaitingForHost;
            ValueTask<ReadResult> reading = _pipe.Input.ReadAtLeastAsync(_receiver.Needed);
            ReadResult read = await Watched(reading, reading.IsCompleted, _unreadBytes > 0 ? _receiver.Needed : 0);
            StopWaiting();
            if (_endReason is not null || (Receive(read.Buffer) == 0 && read.IsCompleted))
            {
                throw new EndOfStreamException();
            }

            if (Session.IsConnecting)
            {
                await Session.FinishConnectAsync();
            }

            TimeSpan due = _flow.Poll();
            if (_writer.UnflushedBytes > 0 && !TryPostponeFlush())
            {
                _postponedFlushes = 0;
                _isOwed = true;
                ValueTask<FlushResult> flushing = _pipe.Output.FlushAsync();
                await Watched(flushing, flushing.IsCompleted, _writer.UnflushedBytes + Math.Max(_unreadBytes, _receiver.Needed));
                StopWaiting();
                _writer.Flushed();
                _flushes++;

                // Sending took time, in which more replies may have fallen due.
                due = due == Timeout.InfiniteTimeSpan ? due : _flow.UntilDue;
            }

            if (_flow.IsThrottled)
            {
                await PauseAsync();
                due = TimeSpan.Zero;
            }

            Settle();
            _link.WakeAfter(due);
        }
    }

    /// <summary>While large writes are queued in the socket, a few of their replies and R2Ts share a send, and so does the host's next data.</summary>
    private bool TryPostponeFlush() =>
        _postponedFlushes++ < MostPostponedFlushes && _pipe == _link && Session.TakesCommands && !_flow.IsThrottled && _link.HasLargePdu(_receiver.Needed);

    /// <summary>Handles the whole PDUs in the buffer, and returns how many bytes they took.</summary>
    private int Receive(in ReadOnlySequence<byte> buffer)
    {
        int length = (int)buffer.Length;
        int consumed = 0;
        byte[]? joined = null;
        try
        {
            if (length >= _receiver.Needed)
            {
                // Only admin queues, on SocketConnection, ever have their bytes in pieces.
                Span<byte> bytes = MemoryMarshal.AsMemory(buffer.First).Span;
                if (!buffer.IsSingleSegment)
                {
                    bytes = (joined = Buffers.Pool.Rent(length)).AsSpan(0, length);
                    buffer.CopyTo(bytes);
                }

                Session.BeginBatch();
                consumed = _receiver.Receive(bytes);
            }
        }
        catch (ProtocolException error)
        {
            _context.Log.Dropped(RemoteEndPoint, error.Message);
            EndQueue(error.Message);
            consumed = length;
        }
        finally
        {
            if (joined is not null)
            {
                Buffers.Pool.Return(joined);
            }
        }

        _unreadBytes = length - consumed;
        SequencePosition end = buffer.GetPosition(consumed);
        _pipe.Input.AdvanceTo(end, _unreadBytes < _receiver.Needed ? buffer.End : end);
        return consumed;
    }

    /// <summary>Charges the budget for the buffers that a wait for the host ties up.</summary>
    private ValueTask<T> Watched<T>(ValueTask<T> wait, bool isOver, long bufferedBytes)
    {
        if (!isOver && bufferedBytes + _flow.StagedBytes > 0)
        {
            WaitingSince = Stopwatch.GetTimestamp();
            SetWaitingBytes(ByteQueue.CapacityFor(bufferedBytes) + _flow.StagedBytes);
            if (_context.Budget.WaitingExcess > 0)
            {
                _relieveMemory();
            }
        }

        return wait;
    }

    private void StopWaiting()
    {
        _isOwed = false;
        if (_waitingBytes != 0)
        {
            SetWaitingBytes(0);
        }
    }

    private void SetWaitingBytes(long bytes) => _context.Budget.AddWaitingBytes(bytes - Interlocked.Exchange(ref _waitingBytes, bytes));

    /// <summary>Waits for the drive without reading, which leaves further commands in the host.</summary>
    private async Task PauseAsync()
    {
        var pause = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Interlocked.Exchange(ref _pause, pause);

        // Polling again finds whatever finished before there was a pause to end.
        TimeSpan due = _flow.Poll();
        if (_writer.UnflushedBytes == 0)
        {
            TimeSpan longest = due == Timeout.InfiniteTimeSpan || due > LongestPause ? LongestPause : due;
            await pause.Task.WaitAsync(longest + TimeSpan.FromMilliseconds(1)).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        _pause = null;
        if (IsPeerGone)
        {
            throw new EndOfStreamException();
        }
    }

    private void Settle()
    {
        if (!_isSettled && IsEstablished && _link.TrySettle(Session.IsIoQueue))
        {
            _isSettled = true;
            _writer.Output = _pipe.Output;

            // A wake-up may have gone to the pipe that was just replaced.
            _link.Wake();
        }
    }

    // Closing a socket with unread input resets the connection, which could destroy our last PDU before the host reads it.
    private async Task SayFarewellAsync()
    {
        if (_pipe is TlsPipe tls)
        {
            await tls.CloseAsync();
        }

        await _pipe.Output.CompleteAsync();
        ReadResult read;
        do
        {
            _link.WakeAfter(Timeout.InfiniteTimeSpan);
            read = await _link.Input.ReadAsync();
            _link.Input.AdvanceTo(read.Buffer.End);
        }
        while (!read.IsCompleted && _endingFor <= FarewellTime && !_link.IsAborted);
    }

    private void EndQueue(string reason)
    {
        if (Session.DriveHostNqn is { } hostNqn)
        {
            _context.Log.HostLeft(hostNqn, RemoteEndPoint, reason);
        }

        _flow.Close();
    }

    private void Close()
    {
        try
        {
            EndQueue(_endReason ?? "its connection failed");
        }
        catch (Exception error)
        {
            _context.Log.Failed(RemoteEndPoint, error);
        }
        finally
        {
            SetWaitingBytes(0);
            (_pipe as TlsPipe)?.ReleaseBuffers();
            _link.Dispose();
            _ended.SetResult();
        }
    }
}
