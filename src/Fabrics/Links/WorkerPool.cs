using System.Collections.Concurrent;
using Microsoft.Win32.SafeHandles;

namespace NvmeTarget.Fabrics.Links;

/// <summary>
/// The threads that serve polled sockets. Idle workers wait in one epoll set; the one that is woken runs that socket's
/// connection until it parks again. A busy queue thus has a thread to itself, and an idle queue costs no thread at all.
/// </summary>
internal sealed class WorkerPool : IDisposable
{
    private static readonly int MaxWorkers = Math.Max(64, 2 * Environment.ProcessorCount);
    private static readonly TimeSpan RetireAfter = TimeSpan.FromSeconds(10);

    [ThreadStatic]
    private static SafeFileHandle? _currentEvent;

    private readonly SafeFileHandle _epoll = Libc.CreateEpoll();
    private readonly SafeFileHandle _stop = Libc.CreateEvent();
    private readonly ConcurrentDictionary<int, PolledSocket> _sockets = new();
    private readonly Lock _lock = new();
    private volatile int _workers;
    private volatile int _busy;
    private volatile bool _isStopped;

    public WorkerPool()
    {
        Libc.TryWatch(_epoll, Libc.EpollAdd, (int)_stop.DangerousGetHandle(), Readiness.Readable);
        StartWorker(Libc.CreateEvent());
    }

    /// <summary>The event that interrupts this thread's waits, or null if it is not a worker and so must never wait.</summary>
    public static SafeFileHandle? CurrentEvent => _currentEvent;

    /// <summary>No worker is left for a socket that becomes ready, so connections must take turns.</summary>
    public bool IsSaturated => _busy == _workers;

    /// <summary>Every busy worker can have a core, so spinning takes time from none of them.</summary>
    public bool HasCoresToSpare => _busy <= Environment.ProcessorCount;

    /// <summary>Has a worker resume the socket, once, when one of the events occurs.</summary>
    public bool TryWatch(PolledSocket socket, Readiness events)
    {
        int operation = _sockets.TryAdd(socket.Descriptor, socket) ? Libc.EpollAdd : Libc.EpollModify;
        return Libc.TryWatch(_epoll, operation, socket.Descriptor, events | Readiness.OneShot);
    }

    /// <summary>Call before closing the socket, which takes it out of the epoll set and frees its descriptor for reuse.</summary>
    public void Forget(PolledSocket socket) => _sockets.TryRemove(socket.Descriptor, out _);

    public void Dispose()
    {
        lock (_lock)
        {
            if (!_isStopped)
            {
                _isStopped = true;
                Libc.Signal(_stop);
            }
        }
    }

    private void StartWorker(SafeFileHandle interruption)
    {
        new Thread(() => Work(interruption)) { IsBackground = true, Name = "NVMe queue" }.UnsafeStart();
        _workers++;
    }

    private void Work(SafeFileHandle interruption)
    {
        using (_currentEvent = interruption)
        {
            // NAND timing asks for waits of tens of microseconds.
            Libc.SetTimerSlack(TimeSpan.FromMicroseconds(1));
            while (true)
            {
                int? ready = Libc.WaitForOne(_epoll, RetireAfter);
                if (ready is { } descriptor && _sockets.TryGetValue(descriptor, out PolledSocket? socket))
                {
                    Serve(socket);
                }
                else if ((ready is null || _isStopped) && TryRetire())
                {
                    return;
                }
            }
        }
    }

    private void Serve(PolledSocket socket)
    {
        lock (_lock)
        {
            if (++_busy == _workers && _workers < MaxWorkers)
            {
                TryGrow();
            }
        }

        socket.Resume();
        lock (_lock)
        {
            _busy--;
        }
    }

    private void TryGrow()
    {
        SafeFileHandle? interruption = null;
        try
        {
            StartWorker(interruption = Libc.CreateEvent());
        }
        catch (Exception error) when (error is IOException or OutOfMemoryException)
        {
            // The process has run out of descriptors or threads. The workers that it has will take turns.
            interruption?.Dispose();
        }
    }

    private bool TryRetire()
    {
        lock (_lock)
        {
            if (!_isStopped && _workers - _busy == 1)
            {
                return false;
            }

            if (--_workers == 0)
            {
                _epoll.Dispose();
                _stop.Dispose();
            }

            return true;
        }
    }
}
