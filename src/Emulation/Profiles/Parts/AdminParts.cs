namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>Firmware, erasure and diagnostics.</summary>
internal static class AdminParts
{
    public static Part[] All { get; } = [];
}
