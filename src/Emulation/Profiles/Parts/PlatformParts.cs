namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>Heat, power and the sharing of namespaces between hosts.</summary>
internal static class PlatformParts
{
    public static Part[] All { get; } = [];
}
