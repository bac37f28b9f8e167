using System.Numerics;
using System.Security.Cryptography;

namespace NvmeTarget.Spec.Fabrics;

/// <summary>One side of one ephemeral Diffie-Hellman exchange. The platform has no finite-field Diffie-Hellman.</summary>
internal sealed class KeyExchange
{
    private const int Generator = 2;

    private readonly BigInteger _prime;
    private readonly BigInteger _exponent;

    public KeyExchange(DhChapGroup group)
    {
        if (group == DhChapGroup.Null)
        {
            return;
        }

        // RFC 7919, appendix A: each group's size, the offset in its prime, and (rounded up) its shortest safe exponent.
        (int bits, int offset, int exponentBytes) = group switch
        {
            DhChapGroup.Ffdhe2048 => (2048, 560_316, 32),
            DhChapGroup.Ffdhe3072 => (3072, 2_625_351, 40),
            DhChapGroup.Ffdhe4096 => (4096, 5_736_041, 48),
            DhChapGroup.Ffdhe6144 => (6144, 15_705_020, 48),
            _ => (8192, 10_965_728, 56),
        };
        _prime = (BigInteger.One << bits) - (BigInteger.One << bits - 64) + (ScaledE(bits - 130) + offset << 64) - 1;
        _exponent = new BigInteger([.. RandomNumberGenerator.GetBytes(exponentBytes), 1], isUnsigned: true);
        PublicValue = Raise(Generator);
    }

    /// <summary>What the other side is sent: big-endian, as long as the prime. Empty with the NULL group.</summary>
    public byte[] PublicValue { get; } = [];

    /// <summary>Returns the shared secret, or null if the other side's value is not valid (RFC 7919, section 5.1).</summary>
    public byte[]? Agree(ReadOnlySpan<byte> peerValue)
    {
        if (PublicValue.Length == 0)
        {
            return peerValue.IsEmpty ? [] : null;
        }

        var value = new BigInteger(peerValue, isUnsigned: true, isBigEndian: true);
        return value > 1 && value < _prime - 1 ? Raise(value) : null;
    }

    /// <summary>The integer part of e times a power of two, from which RFC 7919 defines its primes.</summary>
    private static BigInteger ScaledE(int power)
    {
        const int GuardBits = 64;
        BigInteger sum = 0;
        BigInteger term = BigInteger.One << power + GuardBits;
        for (int n = 1; !term.IsZero; n++)
        {
            sum += term;
            term /= n;
        }

        return sum >> GuardBits;
    }

    private byte[] Raise(BigInteger value)
    {
        byte[] digits = BigInteger.ModPow(value, _exponent, _prime).ToByteArray(isUnsigned: true, isBigEndian: true);
        return [.. new byte[_prime.GetByteCount(isUnsigned: true) - digits.Length], .. digits];
    }
}
