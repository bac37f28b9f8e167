using System.Net;
using Microsoft.Extensions.Logging;
using NvmeTarget.Emulation;
using NvmeTarget.Fabrics;
using NvmeTarget.Initiator;

namespace NvmeTarget.Testing;

/// <summary>A drive for one test, served in this process on a free loopback port, with a host attached.</summary>
public sealed class TestDrive : IAsyncDisposable
{
    private readonly LocalTarget _local;
    private readonly HostOptions _hostOptions;
    private readonly List<NvmeHost> _otherHosts = [];
    private NvmeHost? _host;

    private TestDrive(LocalTarget local, HostOptions hostOptions) => (_local, _hostOptions) = (local, hostOptions);

    /// <summary>The attached host. It is replaced by <see cref="ReconnectAsync"/>.</summary>
    public NvmeHost Host => _host ?? throw new InvalidOperationException("No host is attached. Call ReconnectAsync.");

    /// <summary>Where other hosts, such as the code under test, reach the drive.</summary>
    public IPEndPoint EndPoint => _local.Subsystem.Ports[0].EndPoint;

    public string Nqn => _local.Bay.Nqn;

    internal DriveBay Bay => _local.Bay;

    internal Subsystem Subsystem => _local.Subsystem;

    /// <summary>Starts a new drive in a temporary folder, which disposal deletes.</summary>
    /// <param name="configure">
    /// Changes the defaults, as in <c>drive => drive with { Profile = "boot" }</c>. A folder that is named here is kept.
    /// </param>
    /// <param name="time">The drive's clock. Keep-alive timers stay on the system's.</param>
    public static async Task<TestDrive> StartAsync(
        Func<DriveOptions, DriveOptions>? configure = null, HostOptions? host = null, TimeProvider? time = null, ILoggerFactory? logs = null)
    {
        var drive = new TestDrive(await LocalTarget.StartAsync(configure, time, logs).ConfigureAwait(false), host ?? new HostOptions());
        try
        {
            await drive.ReconnectAsync().ConfigureAwait(false);
            return drive;
        }
        catch
        {
            await drive.DisposeAsync().ConfigureAwait(false);
            throw;
        }
    }

    /// <summary>Attaches one more host, by default with an identity of its own. It is disposed with the drive.</summary>
    public async Task<NvmeHost> ConnectAsync(HostOptions? options = null)
    {
        var host = await NvmeHost.ConnectAsync(EndPoint, Nqn, options ?? HostOptions.Unique()).ConfigureAwait(false);
        lock (_otherHosts)
        {
            _otherHosts.Add(host);
        }

        return host;
    }

    /// <summary>Drops <see cref="Host"/> and connects again as the same host, as Linux does at a reset.</summary>
    public async Task<NvmeHost> ReconnectAsync()
    {
        await DisconnectAsync().ConfigureAwait(false);
        return _host = await NvmeHost.ConnectAsync(EndPoint, Nqn, _hostOptions).ConfigureAwait(false);
    }

    /// <summary>Cuts the power without warning, restores it, and attaches <see cref="Host"/> again.</summary>
    public async Task<NvmeHost> PowerCycleAsync()
    {
        await Bay.CutPowerAsync().ConfigureAwait(false);
        await Bay.PowerOnAsync().ConfigureAwait(false);
        return await ReconnectAsync().ConfigureAwait(false);
    }

    public async ValueTask DisposeAsync()
    {
        await DisconnectAsync().ConfigureAwait(false);
        await Task.WhenAll(_otherHosts.Select(host => host.DisposeAsync().AsTask())).ConfigureAwait(false);
        await _local.DisposeAsync().ConfigureAwait(false);
    }

    private ValueTask DisconnectAsync() => Interlocked.Exchange(ref _host, null)?.DisposeAsync() ?? ValueTask.CompletedTask;
}
