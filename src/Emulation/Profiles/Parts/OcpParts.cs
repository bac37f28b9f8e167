namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>The logs, features and failure modes of the OCP specifications.</summary>
internal static class OcpParts
{
    public static Part[] All { get; } = [];
}
