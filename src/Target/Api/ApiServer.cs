using System.Net;
using System.Net.Sockets;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Server.Kestrel.Core;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using NvmeTarget.Target.CommandLine;
using NvmeTarget.Target.Configuration;
using NvmeTarget.Target.Serving;

namespace NvmeTarget.Target.Api;

/// <summary>The HTTP server of the control API, the metrics and the page.</summary>
internal sealed class ApiServer(ApiAccess access, Settings settings, DriveRegistry drives, ApiAddress address, ILoggerFactory logs)
    : IHostedService, IAsyncDisposable
{
    public const int LargestBody = 64 << 10;

    private const int MostConnections = 256;

    /// <summary>How long a stop waits for requests that are under way. A stalled client must not hold up the drives' shutdown.</summary>
    private static readonly TimeSpan StopPatience = TimeSpan.FromSeconds(2);

    private WebApplication? _application;

    public async Task StartAsync(CancellationToken cancellationToken)
    {
        ListenOptions? listener = null;
        var builder = WebApplication.CreateEmptyBuilder(new() { ContentRootPath = AppContext.BaseDirectory });
        builder.Services.AddRoutingCore().AddSingleton(logs).AddSingleton<IHostLifetime, GuestLifetime>();
        builder.WebHost.UseKestrelCore().ConfigureKestrel(kestrel =>
        {
            kestrel.AddServerHeader = false;
            kestrel.Limits.MaxRequestBodySize = LargestBody;
            kestrel.Limits.MaxRequestBufferSize = LargestBody;
            kestrel.Limits.MaxConcurrentConnections = MostConnections;
            kestrel.Listen(access.EndPoint, options => (listener = options).Protocols = HttpProtocols.Http1);
        });

        _application = builder.Build();
        _application.Use(new Problems(logs.CreateLogger<ApiServer>()).ReportAsync);
        _application.Use(access.GuardAsync);
        new Routes(settings, drives).Map(_application);
        try
        {
            await _application.StartAsync(cancellationToken);
        }
        catch (Exception problem) when (problem is IOException or SocketException)
        {
            throw new CommandFailedException(
                $"The control API cannot listen on {access.EndPoint}: {problem.GetBaseException().Message}. Give --api another address, or off.");
        }

        address.Bound = (IPEndPoint)listener!.EndPoint;
    }

    public async Task StopAsync(CancellationToken cancellationToken)
    {
        using var patience = new CancellationTokenSource(StopPatience);
        await (_application?.StopAsync(patience.Token) ?? Task.CompletedTask);
    }

    public ValueTask DisposeAsync() => _application?.DisposeAsync() ?? ValueTask.CompletedTask;

    /// <summary>Leaves signals to the daemon's own host.</summary>
    private sealed class GuestLifetime : IHostLifetime
    {
        public Task WaitForStartAsync(CancellationToken cancellationToken) => Task.CompletedTask;

        public Task StopAsync(CancellationToken cancellationToken) => Task.CompletedTask;
    }
}
