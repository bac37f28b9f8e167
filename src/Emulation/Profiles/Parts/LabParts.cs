namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>The command sets and features beyond the OCP specifications.</summary>
internal static class LabParts
{
    public static Part[] All { get; } = [];
}
