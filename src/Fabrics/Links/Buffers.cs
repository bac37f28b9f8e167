using System.Buffers;

namespace NvmeTarget.Fabrics.Links;

/// <summary>The memory of connections' input and output.</summary>
internal static class Buffers
{
    /// <summary>
    /// The shared pool keeps an array of each size for each thread. Workers come and go, and each would leave megabytes of
    /// large objects behind, which the collector is slow to take back.
    /// </summary>
    public static ArrayPool<byte> Pool { get; } = ArrayPool<byte>.Create(maxArrayLength: 2 << 20, maxArraysPerBucket: 64);
}
