using System.Security.Cryptography;
using System.Text;

namespace NvmeTarget.Spec.Fabrics;

/// <summary>A DH-HMAC-CHAP secret.</summary>
internal sealed class DhChapSecret
{
    private readonly byte[] _secret;

    private DhChapSecret(DhChapHash? transform, byte[] secret) => (Transform, _secret) = (transform, secret);

    /// <summary>The hash that binds the secret to its owner's NQN, or null if the secret is the key itself.</summary>
    public DhChapHash? Transform { get; }

    /// <summary>Reads the "DHHC-1:" form that nvme-cli prints.</summary>
    /// <exception cref="FormatException">The text is not such a secret.</exception>
    public static DhChapSecret Parse(string text)
    {
        (byte hash, byte[] secret) = KeyText.Parse(text, "DHHC-1", "nvme gen-dhchap-key");
        return hash == 0 || Enum.IsDefined((DhChapHash)hash)
            ? new DhChapSecret(hash == 0 ? null : (DhChapHash)hash, secret)
            : throw new FormatException("The key names an unknown hash: the field after DHHC-1 must be 00, 01, 02 or 03.");
    }

    public byte[] KeyFor(string ownerNqn) => Transform is { } hash
        ? CryptographicOperations.HmacData(hash.Algorithm(), _secret, Encoding.UTF8.GetBytes(ownerNqn + "NVMe-over-Fabrics"))
        : _secret;
}
