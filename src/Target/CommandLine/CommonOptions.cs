using System.CommandLine;
using System.Net;
using NvmeTarget.Target.Configuration;

namespace NvmeTarget.Target.CommandLine;

/// <summary>The options that several families of subcommands share. Each falls back to its environment variable.</summary>
internal static class CommonOptions
{
    public static Option<bool> Json { get; } = new("--json") { Description = "Print JSON, for scripts" };

    public static Option<string> DataDir { get; } = Text("--data-dir", "DIR", "The drive's folder [default: that of serve]");

    public static Option<string> Connect { get; } =
        Text("--connect", "ADDR:PORT", $"The target's NVMe/TCP address [default: {Defaults.Listen}]");

    public static Option<string> Nqn { get; } =
        Text("--nqn", "NQN", $"The drive's NQN [default: {Defaults.NqnOf(Defaults.DriveName)}]");

    public static Option<string> Api { get; } = Text("--api", "ADDR:PORT", $"The daemon's control API [default: {Defaults.Api}]");

    public static Option<string> Drive { get; } = Text("--drive", "NAME", "The drive, when the daemon has several");

    public static string GetDataDir(this ParseResult parsed) =>
        Path.GetFullPath(parsed.GetText(DataDir) ?? Path.Combine(Defaults.DataRoot, Defaults.DriveName));

    public static IPEndPoint GetConnect(this ParseResult parsed) => ReadAddress(Connect, parsed.GetText(Connect), Defaults.Listen);

    public static string GetNqn(this ParseResult parsed) => parsed.GetText(Nqn) ?? Defaults.NqnOf(Defaults.DriveName);

    public static IPEndPoint GetApi(this ParseResult parsed) =>
        ReadAddress(Api, parsed.GetText(Api) is { } text ? Addresses.WithoutHttp(text) : null, Defaults.Api);

    /// <summary>The flag's value, else its variable's, else null.</summary>
    public static string? GetText(this ParseResult parsed, Option<string> option) => parsed.GetValue(option) switch
    {
        "" => throw new UsageException($"{option.Name}: The value is empty."),
        var given => given ?? Variables.ValueOf(option.Name),
    };

    public static Option<string> Text(string flag, string valueName, string description) =>
        new(flag) { HelpName = valueName, Description = description };

    private static IPEndPoint ReadAddress(Option option, string? text, IPEndPoint fallback)
    {
        try
        {
            return Reachable(text is null ? fallback : Addresses.Resolve(text, fallback.Port));
        }
        catch (FormatException problem)
        {
            throw new UsageException($"{option.Name}: {problem.Message}");
        }
    }

    /// <summary>An address on which this machine reaches a listener, which may be bound to all its addresses.</summary>
    public static IPEndPoint Reachable(IPEndPoint listener) => listener.Address switch
    {
        var any when any.Equals(IPAddress.Any) => new(IPAddress.Loopback, listener.Port),
        var any when any.Equals(IPAddress.IPv6Any) => new(IPAddress.IPv6Loopback, listener.Port),
        _ => listener,
    };
}
