using System.Security.Cryptography;
using System.Text;

namespace NvmeTarget.Spec.Fabrics;

/// <summary>What both sides of one DH-HMAC-CHAP transaction know, and the responses that follow from it (NVMe 2.0, 8.13.5).</summary>
/// <param name="SharedSecret">The outcome of the key exchange; empty with the NULL group.</param>
internal sealed record DhChapTransaction(ushort Id, DhChapHash Hash, string HostNqn, string SubsystemNqn, byte[] SharedSecret)
{
    private const byte NoConcatenation = 0;

    /// <summary>A first SEQNUM: random, and never the zero that means "no challenge".</summary>
    public static uint NewSequenceNumber() => (uint)RandomNumberGenerator.GetInt32(1, int.MaxValue);

    public byte[] HostResponse(DhChapSecret secret, ReadOnlySpan<byte> challenge, uint sequenceNumber) =>
        Respond(secret.KeyFor(HostNqn), challenge, sequenceNumber, $"HostHost{HostNqn}\0{SubsystemNqn}");

    public byte[] ControllerResponse(DhChapSecret secret, ReadOnlySpan<byte> challenge, uint sequenceNumber) =>
        Respond(secret.KeyFor(SubsystemNqn), challenge, sequenceNumber, $"Controller{SubsystemNqn}\0{HostNqn}");

    private byte[] Respond(byte[] key, ReadOnlySpan<byte> challenge, uint sequenceNumber, string names)
    {
        HashAlgorithmName algorithm = Hash.Algorithm();
        if (SharedSecret.Length > 0)
        {
            challenge = CryptographicOperations.HmacData(algorithm, CryptographicOperations.HashData(algorithm, SharedSecret), challenge);
        }

        byte[] message =
            [.. challenge, .. Wire.ToBytes(sequenceNumber), .. Wire.ToBytes(Id), NoConcatenation, .. Encoding.UTF8.GetBytes(names)];
        return CryptographicOperations.HmacData(algorithm, key, message);
    }
}

internal static class DhChapHashes
{
    public static HashAlgorithmName Algorithm(this DhChapHash hash) => hash switch
    {
        DhChapHash.Sha256 => HashAlgorithmName.SHA256,
        DhChapHash.Sha384 => HashAlgorithmName.SHA384,
        _ => HashAlgorithmName.SHA512,
    };

    public static int Length(this DhChapHash hash) => hash switch
    {
        DhChapHash.Sha256 => SHA256.HashSizeInBytes,
        DhChapHash.Sha384 => SHA384.HashSizeInBytes,
        _ => SHA512.HashSizeInBytes,
    };
}
