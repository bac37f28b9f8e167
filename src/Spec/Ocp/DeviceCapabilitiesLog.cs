using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>Device Capabilities, C4h (datacenter section 4.8.10).</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096, Pack = 1)]
internal struct DeviceCapabilitiesLog
{
    /// <summary>In each support field: tested, and found to comply with the specification.</summary>
    public const ushort Compliant = 1 << 15;

    /// <summary>In a DSSD power state descriptor, whose low bits are the NVMe power state (DSSDPSD-1).</summary>
    public const byte ValidPowerState = 1 << 7;

    public const int MaxWatts = 127;

    [FieldOffset(0)] public ushort PciePorts;
    [FieldOffset(2)] public ushort OutOfBand;
    [FieldOffset(4)] public ushort WriteZeroes;
    [FieldOffset(6)] public ushort Sanitize;
    [FieldOffset(8)] public ushort DatasetManagement;
    [FieldOffset(10)] public ushort WriteUncorrectable;
    [FieldOffset(12)] public ushort FusedOperations;
    [FieldOffset(14)] public ushort MinWatts;
    [FieldOffset(16)] public DssdPowerDescriptors PowerStates; // by watts
    [FieldOffset(4078)] public LogSignature Signature;

    public static LogSignature Expected => new(1, new UInt128(0xB7053C914B58495D, 0x98C9E1D10D054297));
}

[InlineArray(DeviceCapabilitiesLog.MaxWatts + 1)]
internal struct DssdPowerDescriptors
{
    private byte _first;
}

/// <summary>DCLP-2.</summary>
[Flags]
internal enum OutOfBandSupport : ushort
{
    None = 0,
    MctpOverSmbus = 1 << 0,
    MctpOverPcie = 1 << 1,
    BasicManagement = 1 << 2,
}
