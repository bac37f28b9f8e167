using System.ComponentModel;
using System.Runtime.InteropServices;
using Microsoft.Win32.SafeHandles;

namespace NvmeTarget.Fabrics.Links;

/// <summary>The events of poll and epoll.</summary>
[Flags]
internal enum Readiness : uint
{
    None = 0,
    Readable = 0x001,
    Writable = 0x004,
    OneShot = 1 << 30,
}

/// <summary>The Linux calls that .NET does not wrap: readiness with a fine timeout, and epoll under our own control.</summary>
internal static unsafe partial class Libc
{
    public const int EpollAdd = 1, EpollModify = 3;

    private const string Library = "libc";
    private const int CloseOnExec = 0x80000, NonBlocking = 0x800;
    private const int SetTimerSlackOption = 29;
    private const int OpenFilesResource = 7;

    public static SafeFileHandle CreateEpoll() => new(Checked(epoll_create1(CloseOnExec)), ownsHandle: true);

    public static SafeFileHandle CreateEvent() => new(Checked(eventfd(0, CloseOnExec | NonBlocking)), ownsHandle: true);

    public static void Signal(SafeFileHandle eventFile) => _ = eventfd_write(eventFile, 1);

    /// <summary>Adds a descriptor to an epoll set or changes its events. The descriptor is its own tag.</summary>
    public static bool TryWatch(SafeFileHandle epoll, int operation, int descriptor, Readiness events)
    {
        var watch = new EpollEvent { Events = events, Tag = descriptor };
        return epoll_ctl(epoll, operation, descriptor, &watch) == 0;
    }

    /// <summary>Returns one ready descriptor, or null after the timeout or a signal.</summary>
    public static int? WaitForOne(SafeFileHandle epoll, TimeSpan timeout)
    {
        EpollEvent ready;
        return epoll_wait(epoll, &ready, 1, (int)timeout.TotalMilliseconds) == 1 ? ready.Tag : null;
    }

    /// <summary>Blocks until the socket is ready, the event is signalled or the time has passed, and clears the event.</summary>
    public static void Wait(int socket, Readiness events, SafeFileHandle eventFile, TimeSpan timeout)
    {
        PollEntry* entries = stackalloc PollEntry[]
        {
            new() { Descriptor = socket, Events = (short)events },
            new() { Descriptor = (int)eventFile.DangerousGetHandle(), Events = (short)Readiness.Readable, Returned = 0 },
        };
        (long seconds, long ticks) = Math.DivRem(timeout.Ticks, TimeSpan.TicksPerSecond);
        var time = new TimeSpec { Seconds = (nint)seconds, Nanoseconds = (nint)(ticks * TimeSpan.NanosecondsPerTick) };
        if (ppoll(entries, 2, &time, null) > 0 && entries[1].Returned != 0)
        {
            _ = eventfd_read(eventFile, out _);
        }
    }

    /// <summary>Sets how late the kernel may end this thread's timed waits. The default is 50 µs.</summary>
    public static void SetTimerSlack(TimeSpan slack) => _ = prctl(SetTimerSlackOption, (nuint)slack.TotalNanoseconds, 0, 0, 0);

    /// <summary>How many files this process may have open.</summary>
    public static long OpenFileLimit()
    {
        nuint* softAndHard = stackalloc nuint[2];
        return getrlimit(OpenFilesResource, softAndHard) == 0 ? (long)Math.Min(softAndHard[0], int.MaxValue) : int.MaxValue;
    }

    private static int Checked(int result) =>
        result >= 0 ? result : throw new IOException(new Win32Exception(Marshal.GetLastPInvokeError()).Message);

    [LibraryImport(Library, SetLastError = true)]
    private static partial int epoll_create1(int flags);

    [LibraryImport(Library)]
    private static partial int epoll_ctl(SafeFileHandle epoll, int operation, int descriptor, EpollEvent* watch);

    [LibraryImport(Library)]
    private static partial int epoll_wait(SafeFileHandle epoll, EpollEvent* events, int capacity, int milliseconds);

    [LibraryImport(Library, SetLastError = true)]
    private static partial int eventfd(uint initial, int flags);

    [LibraryImport(Library)]
    private static partial int eventfd_write(SafeFileHandle eventFile, ulong value);

    [LibraryImport(Library)]
    private static partial int eventfd_read(SafeFileHandle eventFile, out ulong value);

    [LibraryImport(Library)]
    private static partial int ppoll(PollEntry* entries, nuint count, TimeSpec* timeout, void* signalMask);

    [LibraryImport(Library)]
    private static partial int prctl(int option, nuint second, nuint third, nuint fourth, nuint fifth);

    [LibraryImport(Library)]
    private static partial int getrlimit(int resource, nuint* limits);

    // The user data of struct epoll_event starts at byte 4 on x86-64, which packs it, and at byte 8 elsewhere. Bytes 8 to 11
    // belong to it in both layouts.
    [StructLayout(LayoutKind.Explicit, Size = 16)]
    private struct EpollEvent
    {
        [FieldOffset(0)] public Readiness Events;
        [FieldOffset(8)] public int Tag;
    }

    private struct PollEntry
    {
        public int Descriptor;
        public short Events;
        public short Returned;
    }

    private struct TimeSpec
    {
        public nint Seconds;
        public nint Nanoseconds;
    }
}
