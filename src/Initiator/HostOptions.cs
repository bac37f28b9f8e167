using NvmeTarget.Spec;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Initiator;

/// <summary>Who a host is, and how it connects.</summary>
public sealed record HostOptions
{
    private static readonly Guid DefaultId = new("6e766d65-2d74-4172-a765-742d686f7374");

    /// <summary>The default is fixed, so each connection is the same host and gets the same controller.</summary>
    public string HostNqn { get; init; } = QualifiedName.UuidPrefix + DefaultId;

    public Guid HostId { get; init; } = DefaultId;

    /// <summary>The I/O queues to ask for. The controller may grant fewer.</summary>
    public int IoQueues { get; init; } = 1;

    /// <summary>The entries of each I/O queue. Commands beyond them wait in the host.</summary>
    public int QueueDepth { get; init; } = 128;

    public bool HeaderDigest { get; init; }

    public bool DataDigest { get; init; }

    /// <summary>Submission queue flow control. Without it, a successful read needs no response capsule.</summary>
    public bool FlowControl { get; init; } = true;

    /// <summary>KATO. The host sends a Keep Alive command each half of it; zero turns both off.</summary>
    public TimeSpan KeepAliveTimeout { get; init; }

    /// <summary>The class of the I/O queues under weighted round robin.</summary>
    public QueuePriority Priority { get; init; }

    /// <summary>CC.AMS, such as <see cref="ControllerConfiguration.WeightedRoundRobin"/>.</summary>
    public uint Arbitration { get; init; }

    /// <summary>False connects the admin queue and leaves the controller disabled.</summary>
    public bool Enable { get; init; } = true;

    /// <summary>The host's DH-HMAC-CHAP secret, as "DHHC-1:...".</summary>
    public string? Secret { get; init; }

    /// <summary>The controller's DH-HMAC-CHAP secret. With it, the controller must authenticate too.</summary>
    public string? ControllerSecret { get; init; }

    /// <summary>How long to wait for a connection, or for any command but an Asynchronous Event Request.</summary>
    public TimeSpan CommandTimeout { get; init; } = TimeSpan.FromSeconds(60);

    /// <summary>Lays a secure channel over each new connection.</summary>
    internal Func<Stream, Task<Stream>>? SecureChannel { get; init; }

    /// <summary>Options for a host that no other host is.</summary>
    public static HostOptions Unique()
    {
        var id = Guid.NewGuid();
        return new HostOptions { HostId = id, HostNqn = QualifiedName.UuidPrefix + id };
    }

    /// <summary>Names the host only: a record would otherwise print the secrets.</summary>
    public override string ToString() => HostNqn;
}
