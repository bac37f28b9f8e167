namespace NvmeTarget.Tests.Unit.Fuzzing;

/// <summary>Makes new inputs from old ones, with the edits that break binary parsers most often.</summary>
public sealed class Mutator(int seed)
{
    private const int MaxInputBytes = 1 << 20;

    private static readonly ulong[] Boundaries =
    [
        0, 1, 2, 3, 4, 7, 8, 16, 24, 31, 32, 64, 72, 0x7F, 0x80, 0xFF, 0x100, 0x200, 0x3FF, 0x400, 0x1000, 0x2000, 0x7FFF, 0x8000, 0xFFFF, 0x1_0000,
        0x4_0000, 0x4_0001, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFE, 0xFFFF_FFFF, 0x1_0000_0000, long.MaxValue, 1UL << 63, ulong.MaxValue,
    ];

    private readonly Random _random = new(seed);

    public byte[] Next(IReadOnlyList<byte[]> corpus)
    {
        byte[] input = [.. Pick(corpus)];
        for (int edits = 1 << _random.Next(4); edits > 0; edits--)
        {
            input = input.Length == 0 ? [.. Pick(corpus)] : Edit(input, corpus);
        }

        return input.Length > MaxInputBytes ? input[..MaxInputBytes] : input;
    }

    private T Pick<T>(IReadOnlyList<T> items) => items[_random.Next(items.Count)];

    private byte[] Edit(byte[] input, IReadOnlyList<byte[]> corpus)
    {
        int at = PickPlace(input);
        int end = Math.Min(input.Length, at + _random.Next(1, 1 << _random.Next(1, 8)));
        switch (_random.Next(16))
        {
            case 0:
                return input[..at];
            case 1:
                return [.. input[..at], .. input[end..]];
            case 2:
                return [.. input[..end], .. input[at..]];
            case 3:
                byte[] other = Pick(corpus);
                return [.. input[..at], .. other[Math.Min(at, other.Length)..]];
            case 4:
                _random.NextBytes(input.AsSpan(at..end));
                break;
            case < 8:
                input[at] ^= (byte)(1 << _random.Next(8));
                break;
            case < 10:
                input[at] += (byte)_random.Next(-8, 9);
                break;
            case < 12:
                input[at] = (byte)_random.Next();
                break;
            default:
                WriteBoundary(input, at);
                break;
        }

        return input;
    }

    // Wire structures are mostly padding, so most edits go near a byte that is in use.
    private int PickPlace(byte[] input)
    {
        int at = _random.Next(input.Length);
        for (int tries = _random.Next(32); tries > 0 && input[at] == 0; tries--)
        {
            at = _random.Next(input.Length);
        }

        return _random.Next(2) == 0 ? at : Math.Clamp(at + _random.Next(-16, 17), 0, input.Length - 1);
    }

    private void WriteBoundary(byte[] input, int near)
    {
        int width = 1 << _random.Next(4);
        int at = _random.Next(4) == 0 ? near : near / width * width;
        Span<byte> value = BitConverter.GetBytes(Pick(Boundaries)).AsSpan(0, Math.Min(width, input.Length - at));
        if (_random.Next(4) == 0)
        {
            value.Reverse();
        }

        value.CopyTo(input.AsSpan(at));
    }
}
