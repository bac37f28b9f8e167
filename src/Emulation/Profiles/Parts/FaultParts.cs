using NvmeTarget.Emulation.Faults;

namespace NvmeTarget.Emulation.Profiles.Parts;

/// <summary>Fault injection and the command trace.</summary>
internal static class FaultParts
{
    public static Part[] All { get; } = [new("faults", drive => new FaultInjector(drive), IsStandard: true)];
}
