using System.Security.Cryptography;
using System.Text;

namespace NvmeTarget.Spec.Fabrics;

/// <summary>A configured pre-shared key for TLS 1.3, and the keys that NVMe/TCP derives from it.</summary>
internal sealed class TlsKey
{
    private readonly byte[] _configured;
    private readonly DhChapHash? _retainingHash;

    private TlsKey(DhChapHash? retainingHash, byte[] configured) => (_retainingHash, _configured) = (retainingHash, configured);

    /// <summary>Reads the interchange format, "NVMeTLSkey-1:", that nvme-cli prints.</summary>
    /// <exception cref="FormatException">The text is not such a key.</exception>
    public static TlsKey Parse(string text)
    {
        (byte hash, byte[] key) = KeyText.Parse(text, "NVMeTLSkey-1", "nvme gen-tls-key");
        return hash <= (byte)DhChapHash.Sha384 && key.Length <= SHA384.HashSizeInBytes
            ? new TlsKey(hash == 0 ? null : (DhChapHash)hash, key)
            : throw new FormatException("A TLS key must have 32 or 48 bytes, and 00, 01 or 02 in the field after NVMeTLSkey-1.");
    }

    /// <summary>The retained PSK: the configured one, bound to a host.</summary>
    public byte[] RetainedFor(string hostNqn) => _retainingHash is { } hash
        ? ExpandLabel(hash, _configured, "HostNQN", hostNqn)
        : _configured;

    /// <summary>HKDF-Extract with no salt, then HKDF-Expand-Label (RFC 8446, section 7.1), giving a key of the same length.</summary>
    public static byte[] ExpandLabel(DhChapHash hash, byte[] key, string label, string context)
    {
        byte[] labelBytes = Encoding.UTF8.GetBytes("tls13 " + label);
        byte[] contextBytes = Encoding.UTF8.GetBytes(context);
        byte[] info = [0, (byte)key.Length, (byte)labelBytes.Length, .. labelBytes, (byte)contextBytes.Length, .. contextBytes];
        return HKDF.DeriveKey(hash.Algorithm(), key, key.Length, salt: null, info);
    }
}
