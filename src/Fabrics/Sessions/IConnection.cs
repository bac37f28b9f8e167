using System.Net;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Fabrics.Sessions;

/// <summary>What a queue knows of the connection under it. Any thread may use it, and nothing here blocks.</summary>
internal interface IConnection
{
    /// <summary>The address that the listener is bound to, which may be a wildcard.</summary>
    IPEndPoint ListenEndPoint { get; }

    IPEndPoint LocalEndPoint { get; }

    IPEndPoint RemoteEndPoint { get; }

    /// <summary>Who the TLS handshake proved the peer to be, or null on a plain connection.</summary>
    PskIdentity? TlsIdentity { get; }

    bool IsPeerGone { get; }

    /// <summary>Has the connection poll its queue soon.</summary>
    void Wake();

    /// <summary>Resets the connection.</summary>
    void Drop(string reason);
}
