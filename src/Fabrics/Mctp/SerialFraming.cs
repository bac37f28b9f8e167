namespace NvmeTarget.Fabrics.Mctp;

/// <summary>
/// MCTP's serial binding (DSP0253). A frame is a flag, the revision, the packet's length, the packet with flags and
/// escapes escaped, a 16-bit check and another flag.
/// </summary>
internal sealed class SerialFraming : IFraming
{
    private const byte Flag = 0x7E, Escape = 0x7D, EscapeMask = 0x20, Revision = 1;
    private const int HeadSize = 2, CheckSize = 2;
    private const ushort Polynomial = 0x8408;

    // The revision, the length, the packet and the check, without escapes.
    private readonly List<byte> _frame = new(HeadSize + byte.MaxValue + CheckSize);
    private bool _isInFrame;
    private bool _isEscaped;

    public event Action? Damaged;

    public byte[] Frame(ReadOnlySpan<byte> packet)
    {
        List<byte> frame = [Flag, Revision, (byte)packet.Length];
        foreach (byte next in packet)
        {
            frame.AddRange(next is Flag or Escape ? [Escape, (byte)(next ^ EscapeMask)] : [next]);
        }

        ushort check = Check([Revision, (byte)packet.Length, .. packet]);
        return [.. frame, (byte)(check >> 8), (byte)check, Flag];
    }

    public byte[]? Take(byte next)
    {
        // Only the packet is escaped: the length and the check may hold a flag's value.
        bool isInPacket = _frame.Count >= HeadSize && _frame.Count < HeadSize + _frame[1];
        if (next == Flag && (_frame.Count == 0 || isInPacket))
        {
            Restart(isInFrame: true, isDamaged: isInPacket);
        }
        else if (_isInFrame && _frame.Count == 0 && next != Revision)
        {
            Restart(isInFrame: false, isDamaged: true);
        }
        else if (isInPacket && next == Escape && !_isEscaped)
        {
            _isEscaped = true;
        }
        else if (_isInFrame)
        {
            _frame.Add(_isEscaped ? (byte)(next ^ EscapeMask) : next);
            _isEscaped = false;
        }

        if (_frame.Count < HeadSize || _frame.Count < HeadSize + _frame[1] + CheckSize)
        {
            return null;
        }

        byte[] frame = [.. _frame];
        bool isIntact = Check(frame.AsSpan(..^CheckSize)) == (frame[^2] << 8 | frame[^1]);
        Restart(isInFrame: false, isDamaged: !isIntact);
        return isIntact ? frame[HeadSize..^CheckSize] : null;
    }

    // The FCS-16 of RFC 1662, without its final inversion.
    private static ushort Check(ReadOnlySpan<byte> bytes)
    {
        ushort crc = ushort.MaxValue;
        foreach (byte next in bytes)
        {
            crc ^= next;
            for (int bit = 0; bit < 8; bit++)
            {
                crc = (ushort)(crc >> 1 ^ ((crc & 1) != 0 ? Polynomial : 0));
            }
        }

        return crc;
    }

    private void Restart(bool isInFrame, bool isDamaged)
    {
        _frame.Clear();
        (_isInFrame, _isEscaped) = (isInFrame, false);
        if (isDamaged)
        {
            Damaged?.Invoke();
        }
    }
}
