using System.Net.Sockets;
using System.Runtime.CompilerServices;
using Microsoft.Win32.SafeHandles;

namespace NvmeTarget.Fabrics.Links;

/// <summary>A non-blocking socket and the two ways to wait for it: blocking the worker, or parking without a thread.</summary>
internal sealed class PolledSocket
{
    private readonly Socket _socket;
    private readonly WorkerPool _workers;
    private readonly Lock _lock = new();
    private volatile bool _isInterrupted;
    private bool _isClosed;
    private SafeFileHandle? _blockedWorker;
    private Action? _parked;
    private Readiness _parkedFor;

    public PolledSocket(Socket socket, WorkerPool workers)
    {
        (_socket, _workers) = (socket, workers);
        socket.Blocking = false;
        Descriptor = (int)socket.Handle;
    }

    public int Descriptor { get; }

    public bool IsInterrupted => _isInterrupted;

    /// <summary>Returns the bytes received, zero at the end of the stream, or -1 if none have arrived.</summary>
    public int Receive(Span<byte> buffer) => Checked(_socket.Receive(buffer, SocketFlags.None, out SocketError error), error);

    /// <summary>Returns the bytes sent, or -1 if the kernel's buffer is full.</summary>
    public int Send(ReadOnlySpan<byte> bytes) => Checked(_socket.Send(bytes, SocketFlags.None, out SocketError error), error);

    public void EndSending() => _socket.Shutdown(SocketShutdown.Send);

    /// <summary>Ends the current or next wait for input. Any thread may call it.</summary>
    public void Interrupt()
    {
        lock (_lock)
        {
            if (_isInterrupted)
            {
                return;
            }

            _isInterrupted = true;
            if (_blockedWorker is not null)
            {
                Libc.Signal(_blockedWorker);
            }
            else if (_parked is not null && _parkedFor == Readiness.Readable)
            {
                Watch();
            }
        }
    }

    public bool TakeInterrupt() => _isInterrupted && Interlocked.Exchange(ref _isInterrupted, false);

    /// <summary>Blocks the calling worker. It may return early.</summary>
    public void Block(Readiness events, TimeSpan timeout)
    {
        SafeFileHandle worker = WorkerPool.CurrentEvent!;
        lock (_lock)
        {
            if (_isClosed || (_isInterrupted && events == Readiness.Readable))
            {
                return;
            }

            _blockedWorker = worker;
        }

        Libc.Wait(Descriptor, events, worker, timeout);
        lock (_lock)
        {
            _blockedWorker = null;
        }
    }

    /// <summary>Gives up the thread until the socket is ready, and continues on a worker. It may continue early.</summary>
    public Parking Park(Readiness events) => new(this, events);

    /// <summary>Runs the parked connection on the calling worker.</summary>
    public void Resume()
    {
        Action? continuation;
        lock (_lock)
        {
            (continuation, _parked) = (_parked, null);
        }

        continuation?.Invoke();
    }

    /// <summary>Resets the connection. Whatever waits for it continues, and fails at its next call.</summary>
    public void Abort()
    {
        lock (_lock)
        {
            Detach();
            _socket.Close(timeout: 0);
            if (_blockedWorker is not null)
            {
                Libc.Signal(_blockedWorker);
            }

            Watch();
        }
    }

    /// <summary>Stops polling for good, and leaves the socket open.</summary>
    public void Detach()
    {
        lock (_lock)
        {
            if (!_isClosed)
            {
                _isClosed = true;
                _workers.Forget(this);
            }
        }
    }

    private static int Checked(int count, SocketError error) => error switch
    {
        SocketError.Success => count,
        SocketError.WouldBlock => -1,
        _ => throw new SocketException((int)error),
    };

    private void Watch()
    {
        if (_parked is not { } continuation)
        {
            return;
        }

        // A socket is writable at once, unless its host has stopped reading: then no reply could leave anyway.
        Readiness events = _isInterrupted ? _parkedFor | Readiness.Writable : _parkedFor;
        if (_isClosed || !_workers.TryWatch(this, events))
        {
            _parked = null;
            Detach();
            _socket.Close(timeout: 0);
            ThreadPool.UnsafeQueueUserWorkItem(static resume => resume(), continuation, preferLocal: false);
        }
    }

    internal readonly struct Parking(PolledSocket socket, Readiness events) : ICriticalNotifyCompletion
    {
        public bool IsCompleted => false;

        public Parking GetAwaiter() => this;

        public void GetResult() => ObjectDisposedException.ThrowIf(socket._isClosed, socket);

        public void OnCompleted(Action continuation) => UnsafeOnCompleted(continuation);

        public void UnsafeOnCompleted(Action continuation)
        {
            lock (socket._lock)
            {
                (socket._parked, socket._parkedFor) = (continuation, events);
                socket.Watch();
            }
        }
    }
}
