using System.IO.Pipelines;
using System.Net.Sockets;
using Pipelines.Sockets.Unofficial;

namespace NvmeTarget.Fabrics.Links;

/// <summary>
/// An accepted socket as a duplex pipe. It starts on a <see cref="PolledPipe"/>, and moves to a <see cref="SocketConnection"/>
/// if it turns out to be an admin queue. The other way round is impossible: a socket that .NET has once waited for stays in
/// .NET's epoll set, and every packet would then wake another thread.
/// </summary>
internal sealed class SocketLink : IDuplexPipe, IDisposable
{
    private const int TcpLevel = 6, TcpInfo = 11, TcpUnsentLimit = 25;
    private const byte Established = 1;

    // Replies that the kernel may hold unsent. Without a bound, a host that never reads pins megabytes of kernel memory.
    private const int KernelUnsentBytes = 256 * 1024;

    private static readonly PipeOptions SharedPipeOptions =
        new(pauseWriterThreshold: 16 * 1024, resumeWriterThreshold: 8 * 1024, useSynchronizationContext: false);

    private readonly Socket _socket;
    private readonly Alarm _alarm;
    private readonly PolledSocket? _polled;
    private volatile IDuplexPipe _pipe;
    private volatile bool _isAborted;

    /// <param name="workers">Null where there is no epoll.</param>
    public SocketLink(Socket socket, WorkerPool? workers)
    {
        _socket = socket;
        _alarm = new Alarm(Wake);
        socket.NoDelay = true;
        if (workers is null)
        {
            _pipe = OpenShared();
            return;
        }

        socket.SetRawSocketOption(TcpLevel, TcpUnsentLimit, BitConverter.GetBytes(KernelUnsentBytes));
        _polled = new PolledSocket(socket, workers);
        _pipe = new PolledPipe(_polled, workers, _alarm);
    }

    public PipeReader Input => _pipe.Input;

    public PipeWriter Output => _pipe.Output;

    public bool IsAborted => _isAborted;

    /// <summary>Asks the kernel whether the peer has closed or reset the connection, even if we have not read that far.</summary>
    public bool IsPeerGone
    {
        get
        {
            try
            {
                Span<byte> state = stackalloc byte[1];
                return _polled is not null && _socket.GetRawSocketOption(TcpLevel, TcpInfo, state) > 0 && state[0] != Established;
            }
            catch (Exception error) when (error is SocketException or ObjectDisposedException)
            {
                return true;
            }
        }
    }

    /// <inheritdoc cref="PolledPipe.HasLargePdu"/>
    public bool HasLargePdu(int length) => _pipe is PolledPipe polled && polled.HasLargePdu(length);

    /// <summary>Ends the current or next read early. Any thread may call it.</summary>
    public void Wake() => Input.CancelPendingRead();

    /// <summary>Has the next read end after this long at the latest.</summary>
    public void WakeAfter(TimeSpan delay)
    {
        _alarm.Set(delay);
        if (_pipe is not PolledPipe)
        {
            _alarm.StartTimer();
        }
    }

    /// <summary>Settles how an established queue is served. Returns false if bytes are in the way: try again after the next read.</summary>
    public bool TrySettle(bool isIoQueue)
    {
        if (_pipe is not PolledPipe polledPipe)
        {
            return true;
        }

        polledPipe.MayLinger = isIoQueue;
        if (!isIoQueue && polledPipe.IsEmpty)
        {
            _polled!.Detach();
            polledPipe.ReleaseBuffers();
            _pipe = OpenShared();
            return true;
        }

        return isIoQueue;
    }

    /// <summary>Resets the connection, which fails any read or flush. Any thread may call it.</summary>
    public void Abort()
    {
        _isAborted = true;
        _polled?.Abort();
        _socket.Close(timeout: 0);
        if (_pipe is SocketConnection shared)
        {
            shared.Input.CancelPendingRead();
            shared.Output.CancelPendingFlush();
        }
    }

    public void Dispose()
    {
        _polled?.Detach();
        _socket.Dispose();
        _alarm.Dispose();
        (_pipe as PolledPipe)?.ReleaseBuffers();
        if (_pipe is SocketConnection shared)
        {
            shared.Input.Complete();
            shared.Output.Complete();
            shared.Dispose();
        }
    }

    // Zero-length reads leave an idle connection without a receive buffer.
    private SocketConnection OpenShared() => SocketConnection.Create(_socket, SharedPipeOptions, SocketConnectionOptions.ZeroLengthReads);
}
