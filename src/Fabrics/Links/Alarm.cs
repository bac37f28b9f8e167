using System.Diagnostics;

namespace NvmeTarget.Fabrics.Links;

/// <summary>When a connection next has work that no input will announce.</summary>
internal sealed class Alarm(Action ring) : IDisposable
{
    private static readonly TimeSpan Longest = TimeSpan.FromHours(1);

    private Timer? _timer;
    private long _setAt;
    private TimeSpan _delay = Timeout.InfiniteTimeSpan;

    public bool IsSet => _delay != Timeout.InfiniteTimeSpan;

    public void Set(TimeSpan delay)
    {
        _delay = delay < Longest ? delay : Longest;
        _setAt = IsSet ? Stopwatch.GetTimestamp() : 0;
    }

    public TimeSpan Remaining(long now) => IsSet ? _delay - Stopwatch.GetElapsedTime(_setAt, now) : TimeSpan.MaxValue;

    /// <summary>Has a timer ring the alarm, for a connection that no thread is watching. Timers are good to a few milliseconds.</summary>
    public void StartTimer(TimeSpan early = default)
    {
        if (IsSet)
        {
            double milliseconds = Math.Ceiling((Remaining(Stopwatch.GetTimestamp()) - early).TotalMilliseconds);
            (_timer ??= new Timer(_ => ring())).Change((long)Math.Max(milliseconds, 0), Timeout.Infinite);
        }
    }

    public void Dispose() => _timer?.Dispose();
}
