using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>A 48-bit counter that saturates (SLOG-2).</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly struct Count48
{
    private const long Largest = (1L << 48) - 1;

    private readonly uint _low;
    private readonly ushort _high;

    public Count48(long count)
    {
        count = Math.Clamp(count, 0, Largest);
        (_low, _high) = ((uint)count, (ushort)(count >> 32));
    }

    public ulong Value => (ulong)_high << 32 | _low;
}

/// <summary>A 56-bit counter that saturates (SLOG-2).</summary>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly struct Count56
{
    private const long Largest = (1L << 56) - 1;

    private readonly byte _low;
    private readonly Count48 _high;

    public Count56(long count)
    {
        count = Math.Clamp(count, 0, Largest);
        (_low, _high) = ((byte)count, new Count48(count >> 8));
    }

    public ulong Value => _high.Value << 8 | _low;
}
