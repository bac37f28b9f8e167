using System.Collections.Immutable;
using System.Globalization;
using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Fabrics.Discovery;

/// <summary>One generation of the discovery log (NVMe over Fabrics 1.1, section 5.3).</summary>
internal sealed record Listing(ulong Generation, ImmutableArray<Subsystem> Subsystems, ImmutableArray<EndPoint> Referrals)
{
    private const ushort AdminQueueSize = 32;

    /// <summary>The log page as one host sees it.</summary>
    /// <param name="reachedAt">The address by which that host reached the target.</param>
    public byte[] BuildLog(string hostNqn, IPAddress reachedAt)
    {
        List<DiscoveryEntry> entries = [];
        foreach (Port port in Subsystems.Where(subsystem => subsystem.Access.Allows(hostNqn)).SelectMany(subsystem => subsystem.Ports))
        {
            if (port.IsUp && AddressOf(port, reachedAt) is { } address)
            {
                entries.Add(Describe(port, address));
            }
        }

        entries.AddRange(Referrals.Select(referral => Describe(DiscoveryEntry.Referral, QualifiedName.Discovery, referral, defaultPort: 0)));
        var header = new DiscoveryHeader { Generation = Generation, EntryCount = (ulong)entries.Count };
        return [.. Wire.ToBytes(header), .. MemoryMarshal.AsBytes(CollectionsMarshal.AsSpan(entries))];
    }

    /// <summary>Null if no address of the port is of use to this host.</summary>
    private static EndPoint? AddressOf(Port port, IPAddress reachedAt)
    {
        IPAddress bound = port.EndPoint.Address;
        if (port.Advertise is not null)
        {
            return port.Advertise;
        }

        if (bound.Equals(IPAddress.Any) || bound.Equals(IPAddress.IPv6Any))
        {
            return bound.AddressFamily == reachedAt.AddressFamily ? new IPEndPoint(reachedAt, port.EndPoint.Port) : null;
        }

        return IPAddress.IsLoopback(bound) && !IPAddress.IsLoopback(reachedAt) ? null : port.EndPoint;
    }

    private static DiscoveryEntry Describe(Port port, EndPoint address)
    {
        DiscoveryEntry entry = Describe(DiscoveryEntry.NvmSubsystem, port.Subsystem.Nqn, address, port.EndPoint.Port);
        entry.PortId = port.Id;

        // Hosts that read this turn flow control off, and their reads then need no response capsule.
        entry.Requirements = TransportRequirements.FlowControlOptional;
        if (port.Subsystem.Access is { OffersTls: true } access)
        {
            entry.SecurityType = DiscoveryEntry.Tls13;
            entry.Requirements |= access.RequiresTls ? TransportRequirements.SecureChannelRequired : TransportRequirements.SecureChannelNotRequired;
        }

        return entry;
    }

    private static DiscoveryEntry Describe(byte subsystemType, string nqn, EndPoint address, int defaultPort)
    {
        // An IPv6 zone names an interface of this machine, which means nothing to the host.
        (string host, int port) = address is IPEndPoint numeric
            ? (new IPAddress(numeric.Address.GetAddressBytes()).ToString(), numeric.Port)
            : (((DnsEndPoint)address).Host, ((DnsEndPoint)address).Port);
        var entry = new DiscoveryEntry
        {
            Transport = DiscoveryEntry.TcpTransport,
            AddressFamily = address.AddressFamily == AddressFamily.InterNetworkV6 ? DiscoveryEntry.IPv6 : DiscoveryEntry.IPv4,
            SubsystemType = subsystemType,
            ControllerId = ConnectData.AnyController,
            AdminQueueSize = AdminQueueSize,
        };
        Wire.WriteAscii(entry.Service, (port == 0 ? defaultPort : port).ToString(CultureInfo.InvariantCulture));
        Wire.WriteAscii(entry.Address, host);
        Wire.WriteUtf8(entry.SubsystemNqn, nqn);
        return entry;
    }
}
