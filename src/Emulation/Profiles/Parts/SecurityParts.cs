namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>Self-encryption.</summary>
internal static class SecurityParts
{
    public static Part[] All { get; } = [];
}
