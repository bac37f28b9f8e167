namespace NvmeTarget.Target.CommandLine;

/// <summary>The environment variables that stand in for flags: <c>--data-dir</c> is <c>NVME_TARGET_DATA_DIR</c>.</summary>
internal static class Variables
{
    public const string Prefix = "NVME_TARGET_";

    public static string NameOf(string flag) => Prefix + flag.TrimStart('-').Replace('-', '_').ToUpperInvariant();

    /// <summary>An empty variable counts as unset, since that is how Compose passes one that has no value.</summary>
    public static string? ValueOf(string flag) =>
        Environment.GetEnvironmentVariable(NameOf(flag))?.Trim() is { Length: > 0 } value ? value : null;
}
