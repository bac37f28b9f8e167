namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>Management and attestation.</summary>
internal static class ManagementParts
{
    public static Part[] All { get; } = [];
}
