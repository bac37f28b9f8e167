using System.Numerics;
using System.Runtime.InteropServices;

namespace NvmeTarget.Tests.Fuzz;

/// <summary>The edge counters that SharpFuzz's instrumentation increments, and what they have shown so far.</summary>
internal static unsafe class Coverage
{
    private const int MapBytes = 1 << 16;

    private static readonly byte[] Counts = GC.AllocateArray<byte>(MapBytes, pinned: true);

    // For each edge, a bit for each power of two that its count has reached in one run.
    private static readonly byte[] Seen = new byte[MapBytes];

    public static int Edges => MapBytes - Seen.AsSpan().Count((byte)0);

    /// <summary>Must come before any instrumented code runs.</summary>
    public static void Attach() => SharpFuzz.Common.Trace.SharedMem = (byte*)Marshal.UnsafeAddrOfPinnedArrayElement(Counts, 0);

    /// <summary>Whether the code did anything new since the last call.</summary>
    public static bool TakeNews()
    {
        bool isNew = false;
        for (int edge = 0; Counts.AsSpan(edge).IndexOfAnyExcept((byte)0) is >= 0 and int skipped; edge++)
        {
            edge += skipped;
            byte bucket = (byte)(1 << BitOperations.Log2(Counts[edge]));
            isNew |= (Seen[edge] & bucket) == 0;
            Seen[edge] |= bucket;
            Counts[edge] = 0;
        }

        return isNew;
    }
}
