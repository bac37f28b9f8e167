using System.CommandLine;
using NvmeTarget.Initiator;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Target.CommandLine;

/// <summary>Attaches the drive that <c>--connect</c> and <c>--nqn</c> name.</summary>
internal static class Connections
{
    private const int MostNamed = 3;

    /// <exception cref="CommandFailedException">There is no such drive; the message names those that discovery lists.</exception>
    public static async Task<NvmeHost> ConnectAsync(this ParseResult parsed, HostOptions options)
    {
        var (endPoint, nqn) = (parsed.GetConnect(), parsed.GetNqn());
        try
        {
            return await NvmeHost.ConnectAsync(endPoint, nqn, options);
        }
        catch (NvmeStatusException refusal) when (refusal.Status == FabricsStatus.InvalidParameters)
        {
            var records = await NvmeHost.DiscoverAsync(endPoint, new HostOptions { HostNqn = options.HostNqn, HostId = options.HostId });
            string[] listed = [.. records.Where(record => !record.IsReferral).Select(record => record.Nqn).Distinct()];
            if (listed.Contains(nqn))
            {
                throw;
            }

            string advice = listed is [] ? "It lists no drive for this host." : $"Give --nqn one that it lists: {string.Join(", ", listed.Take(MostNamed))}.";
            throw new CommandFailedException($"{endPoint} does not serve {nqn}, or its port is down. {advice}");
        }
    }
}
