using System.Net;
using System.Security.Cryptography;
using System.Text;
using Microsoft.AspNetCore.Authorization;
using Microsoft.AspNetCore.Http;
using NvmeTarget.Control;
using NvmeTarget.Target.CommandLine;
using NvmeTarget.Target.Configuration;

namespace NvmeTarget.Target.Api;

/// <summary>Where the API listens and whom it answers. Whoever it answers can destroy the drives' data.</summary>
internal sealed class ApiAccess
{
    private const string Scheme = "Bearer ";

    private const string ContentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; "
        + "base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

    private readonly byte[]? _token;

    /// <exception cref="UsageException">The address is beyond loopback and there is no token, or the token file is unusable.</exception>
    public ApiAccess(DaemonConfig config)
    {
        EndPoint = IPEndPoint.Parse(config.Api);
        _token = config.ApiTokenFile is { } path ? Encoding.UTF8.GetBytes(TokenFile.Read(path)) : null;
        if (_token is null && !IPAddress.IsLoopback(EndPoint.Address))
        {
            throw new UsageException(
                $"The control API on {EndPoint} would let the network destroy the drives' data. Add --api-token-file FILE, or listen on 127.0.0.1.");
        }
    }

    public IPEndPoint EndPoint { get; }

    public Task GuardAsync(HttpContext context, RequestDelegate next)
    {
        var (request, headers) = (context.Request, context.Response.Headers);
        (headers.ContentSecurityPolicy, headers.XContentTypeOptions, headers.CacheControl) = (ContentPolicy, "nosniff", "no-store");
        bool hasToken = HasToken(request);

        // A page that has rebound its own name to this address cannot know the token, so one who does may use any name.
        if (!hasToken && !IsOurName(request.Host.Host))
        {
            throw new ControlException(HttpStatusCode.Forbidden, "The Host header names another machine. Use this one's IP address, or localhost.");
        }

        if (IsCrossSite(request))
        {
            throw new ControlException(HttpStatusCode.Forbidden, "Requests from other sites' pages are refused.");
        }

        if (_token is not null && !hasToken && context.GetEndpoint()?.Metadata.GetMetadata<IAllowAnonymous>() is null)
        {
            headers.WWWAuthenticate = Scheme.Trim();
            throw new ControlException(HttpStatusCode.Unauthorized, "The token is missing or wrong. Send the one in the daemon's --api-token-file.");
        }

        return next(context);
    }

    private static bool IsCrossSite(HttpRequest request)
    {
        if (request.Headers.Origin is [_, ..] origin)
        {
            return origin != $"http://{request.Host.Value}" && origin != $"https://{request.Host.Value}";
        }

        // A link from elsewhere may open the page, which changes nothing.
        bool opensPage = request.Path == "/" && request.Headers["Sec-Fetch-Dest"] == "document";
        return request.Headers["Sec-Fetch-Site"] is not ([] or ["same-origin" or "none"]) && !opensPage;
    }

    private bool IsOurName(string host) => IPAddress.TryParse(host, out var address)
        ? IPAddress.IsLoopback(address) || _token is not null
        : host.Equals("localhost", StringComparison.OrdinalIgnoreCase)
            || (_token is not null && host.Equals(Dns.GetHostName(), StringComparison.OrdinalIgnoreCase));

    private bool HasToken(HttpRequest request) =>
        _token is not null
        && request.Headers.Authorization is [{ } given]
        && given.StartsWith(Scheme, StringComparison.OrdinalIgnoreCase)
        && CryptographicOperations.FixedTimeEquals(Encoding.UTF8.GetBytes(given[Scheme.Length..].Trim()), _token);
}
