namespace NvmeTarget.Fabrics.Mctp;

/// <summary>How one of MCTP's bindings puts packets in a stream of bytes.</summary>
internal interface IFraming
{
    /// <summary>A frame was cut short, or failed its check.</summary>
    event Action? Damaged;

    /// <returns>The packet that this byte completes, if any.</returns>
    byte[]? Take(byte next);

    /// <summary>Frames a packet for whoever sent the last one.</summary>
    byte[] Frame(ReadOnlySpan<byte> packet);
}
