using System.Globalization;
using System.Net;
using System.Net.Sockets;

namespace NvmeTarget.Target.CommandLine;

/// <summary>Reads <c>ADDR:PORT</c> as people write it: an IPv4 address, an IPv6 address in brackets, or a name.</summary>
internal static class Addresses
{
    private const string HttpScheme = "http://";

    /// <summary>Splits an address whose port may be left out.</summary>
    /// <exception cref="FormatException">The text is not such an address.</exception>
    public static (string Host, int? Port) Split(string text)
    {
        text = text.Trim();
        int colon = text.LastIndexOf(':');
        bool hasPort = text.StartsWith('[') ? colon > text.IndexOf(']') : colon >= 0 && colon == text.IndexOf(':');
        string host = (hasPort ? text[..colon] : text).TrimStart('[').TrimEnd(']');
        if (!IsHost(host))
        {
            throw new FormatException($"'{text}' is not an address. Write it as 127.0.0.1:4420 or [::1]:4420.");
        }

        if (!hasPort)
        {
            return (host, null);
        }

        return ushort.TryParse(text.AsSpan(colon + 1), NumberStyles.None, CultureInfo.InvariantCulture, out ushort port)
            ? (host, port)
            : throw new FormatException($"'{text}' has no valid port. Ports go from 0 to 65535.");
    }

    /// <summary>Reads an address and its port. A name is looked up, and IPv4 is preferred.</summary>
    /// <exception cref="FormatException">The text is not such an address, or the name is unknown.</exception>
    public static IPEndPoint Resolve(string text, int? defaultPort = null)
    {
        var (host, port) = Split(text);
        int chosenPort = port ?? defaultPort
            ?? throw new FormatException($"'{text}' has no port. Write it as 127.0.0.1:4420 or [::1]:4420.");
        return new IPEndPoint(IPAddress.TryParse(host, out var address) ? address : LookUp(host), chosenPort);
    }

    /// <summary>Reduces the URL that <c>serve</c> prints for its API to <c>ADDR:PORT</c>. Other text stays as it is.</summary>
    public static string WithoutHttp(string text) =>
        text.StartsWith(HttpScheme, StringComparison.OrdinalIgnoreCase) ? text[HttpScheme.Length..].TrimEnd('/') : text;

    // IPAddress would read "4420" and "1.2.3" as addresses, as inet_aton does; here they are surely mistakes.
    private static bool IsHost(string host) => host.All(letter => char.IsAsciiDigit(letter) || letter == '.')
        ? host.Count(letter => letter == '.') == 3 && IPAddress.TryParse(host, out _)
        : Uri.CheckHostName(host) != UriHostNameType.Unknown;

    private static IPAddress LookUp(string name)
    {
        try
        {
            return Dns.GetHostAddresses(name).MinBy(address => address.AddressFamily != AddressFamily.InterNetwork)
                ?? throw new FormatException($"The name '{name}' has no address.");
        }
        catch (Exception problem) when (problem is SocketException or ArgumentException)
        {
            throw new FormatException($"The name '{name}' was not found. Check it, or give an IP address.", problem);
        }
    }
}
