using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;
using Block = System.Runtime.Intrinsics.Vector128<byte>;

namespace NvmeTarget.Emulation.Media;

/// <summary>XTS on the x86 AES instructions, eight blocks abreast to keep their pipelines full.</summary>
internal sealed class AesNiXts : Xts
{
    private const int Rounds = 14;
    private const int Abreast = Stride / BlockSize;

    private readonly Block[] _encryptKeys;
    private readonly Block[] _decryptKeys;
    private readonly Block[] _tweakKeys;

    public AesNiXts(ReadOnlySpan<byte> key)
    {
        _encryptKeys = Expand(key[..KeySize]);
        _tweakKeys = Expand(key[KeySize..]);

        // The equivalent inverse cipher of FIPS 197, 5.3.5.
        _decryptKeys = [_encryptKeys[Rounds], .. _encryptKeys[1..Rounds].Reverse().Select(Aes.InverseMixColumns), _encryptKeys[0]];
    }

    private interface IDirection
    {
        static abstract Block Round(Block state, Block key);

        static abstract Block LastRound(Block state, Block key);
    }

    public static bool IsSupported => Aes.IsSupported && Pclmulqdq.IsSupported;

    public override void Encrypt(UInt128 dataUnit, ReadOnlySpan<byte> source, Span<byte> destination) =>
        Transform<Forward>(_encryptKeys, FirstTweak(dataUnit), source, destination);

    public override void Decrypt(UInt128 dataUnit, ReadOnlySpan<byte> source, Span<byte> destination) =>
        Transform<Inverse>(_decryptKeys, FirstTweak(dataUnit), source, destination);

    private static void Transform<T>(ReadOnlySpan<Block> keys, Block tweak, ReadOnlySpan<byte> source, Span<byte> destination)
        where T : struct, IDirection
    {
        keys = keys[..(Rounds + 1)];
        var input = MemoryMarshal.Cast<byte, Block>(source);
        var output = MemoryMarshal.Cast<byte, Block>(destination);
        Span<Block> tweaks = stackalloc Block[Abreast];
        for (int i = 0; i < Abreast; i++, tweak = TimesX(tweak))
        {
            tweaks[i] = tweak;
        }

        for (int at = 0; at < input.Length; at += Abreast)
        {
            var from = input.Slice(at, Abreast);
            var key = keys[0];
            Block a = from[0] ^ tweaks[0] ^ key, b = from[1] ^ tweaks[1] ^ key;
            Block c = from[2] ^ tweaks[2] ^ key, d = from[3] ^ tweaks[3] ^ key;
            Block e = from[4] ^ tweaks[4] ^ key, f = from[5] ^ tweaks[5] ^ key;
            Block g = from[6] ^ tweaks[6] ^ key, h = from[7] ^ tweaks[7] ^ key;
            for (int round = 1; round < Rounds; round++)
            {
                key = keys[round];
                (a, b, c, d) = (T.Round(a, key), T.Round(b, key), T.Round(c, key), T.Round(d, key));
                (e, f, g, h) = (T.Round(e, key), T.Round(f, key), T.Round(g, key), T.Round(h, key));
            }

            var to = output.Slice(at, Abreast);
            key = keys[Rounds];
            to[0] = Finish<T>(a, key, ref tweaks[0]);
            to[1] = Finish<T>(b, key, ref tweaks[1]);
            to[2] = Finish<T>(c, key, ref tweaks[2]);
            to[3] = Finish<T>(d, key, ref tweaks[3]);
            to[4] = Finish<T>(e, key, ref tweaks[4]);
            to[5] = Finish<T>(f, key, ref tweaks[5]);
            to[6] = Finish<T>(g, key, ref tweaks[6]);
            to[7] = Finish<T>(h, key, ref tweaks[7]);
        }
    }

    /// <summary>Runs the last round, and moves the tweak eight blocks on: times x^8, which is a shift by one byte.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Block Finish<T>(Block state, Block key, ref Block tweak)
        where T : struct, IDirection
    {
        var used = tweak;
        var overflow = Sse2.ShiftRightLogical128BitLane(used, BlockSize - 1).AsUInt64();
        var reduced = Pclmulqdq.CarrylessMultiply(overflow, Vector128.Create((ulong)Reduction), 0x00);
        tweak = Sse2.ShiftLeftLogical128BitLane(used, 1) ^ reduced.AsByte();
        return T.LastRound(state, key ^ used);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Block TimesX(Block tweak)
    {
        // The top bit of each half, spread over a word and moved to the bottom of the other half.
        var carries = Vector128.Shuffle(tweak.AsInt32() >> 31, Vector128.Create(3, 0, 1, 0)) & Vector128.Create(Reduction, 0, 1, 0);
        return (tweak.AsUInt64() << 1).AsByte() ^ carries.AsByte();
    }

    /// <summary>The key expansion of FIPS 197, 5.2, four words at a time.</summary>
    private static Block[] Expand(ReadOnlySpan<byte> key)
    {
        var keys = new Block[Rounds + 1];
        (keys[0], keys[1]) = (Vector128.Create(key), Vector128.Create(key[BlockSize..]));
        for (int i = 2; i <= Rounds; i++)
        {
            var assist = Aes.KeygenAssist(keys[i - 1], 0).AsUInt32();
            uint substituted = i % 2 == 0 ? assist[3] ^ (1u << ((i / 2) - 1)) : assist[2];
            var sums = keys[i - 2] ^ Sse2.ShiftLeftLogical128BitLane(keys[i - 2], 4);
            keys[i] = sums ^ Sse2.ShiftLeftLogical128BitLane(sums, 8) ^ Vector128.Create(substituted).AsByte();
        }

        return keys;
    }

    private Block FirstTweak(UInt128 dataUnit)
    {
        var state = Vector128.Create((ulong)dataUnit, (ulong)(dataUnit >> 64)).AsByte() ^ _tweakKeys[0];
        for (int round = 1; round < Rounds; round++)
        {
            state = Aes.Encrypt(state, _tweakKeys[round]);
        }

        return Aes.EncryptLast(state, _tweakKeys[Rounds]);
    }

    private readonly struct Forward : IDirection
    {
        public static Block Round(Block state, Block key) => Aes.Encrypt(state, key);

        public static Block LastRound(Block state, Block key) => Aes.EncryptLast(state, key);
    }

    private readonly struct Inverse : IDirection
    {
        public static Block Round(Block state, Block key) => Aes.Decrypt(state, key);

        public static Block LastRound(Block state, Block key) => Aes.DecryptLast(state, key);
    }
}
