namespace NvmeTarget.Spec;

/// <summary>Dword 0 of a completed Asynchronous Event Request (ECN 007, figure 146).</summary>
/// <param name="Log">The log page whose reading clears the event.</param>
public readonly record struct AsyncEvent(AsyncEventType Type, byte Information, LogId Log)
{
    public uint Dword0 => (uint)Log << 16 | (uint)Information << 8 | (uint)Type;

    /// <summary>The NSID, in a notice about one namespace's zones.</summary>
    public uint Dword1 { get; init; }
}

public enum AsyncEventType : byte
{
    Error = 0,
    Smart = 1,
    Notice = 2,
    CommandSetSpecific = 6,
    VendorSpecific = 7,
}
