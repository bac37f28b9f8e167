namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>Fault injection.</summary>
internal static class FaultParts
{
    public static Part[] All { get; } = [];
}
