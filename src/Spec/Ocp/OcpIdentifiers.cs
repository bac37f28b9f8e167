using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>The vendor-specific log pages of the OCP Datacenter NVMe SSD 2.0 and Hyperscale NVMe Boot SSD 1.0 specifications.</summary>
internal static class OcpLogId
{
    /// <summary>Each specification has its own layout, which the page's GUID names.</summary>
    public const LogId ExtendedSmart = (LogId)0xC0;

    public const LogId ErrorRecovery = (LogId)0xC1;
    public const LogId ActivationHistory = (LogId)0xC2;
    public const LogId LatencyMonitor = (LogId)0xC3;
    public const LogId DeviceCapabilities = (LogId)0xC4;
    public const LogId UnsupportedRequirements = (LogId)0xC5;
    public const LogId HardwareRevision = (LogId)0xC6;
}

/// <summary>The vendor-specific features of datacenter section 4.12.</summary>
internal static class OcpFeatureId
{
    public const FeatureId ErrorInjection = (FeatureId)0xC0;
    public const FeatureId ClearActivationHistory = (FeatureId)0xC1;
    public const FeatureId FailureMode = (FeatureId)0xC2;
    public const FeatureId ClearPcieErrors = (FeatureId)0xC3;
    public const FeatureId Ieee1667Silo = (FeatureId)0xC4;
    public const FeatureId LatencyMonitor = (FeatureId)0xC5;
    public const FeatureId HealthCheckInterval = (FeatureId)0xC6;
    public const FeatureId DssdPowerState = (FeatureId)0xC7;
}

/// <summary>Dword 11 of the vendor-specific Set Features commands. Each feature uses one of these fields.</summary>
internal readonly struct OcpFeatureValue(uint dword11)
{
    /// <summary>The value that clears a history or a counter, or enables the silo.</summary>
    public const uint Asserted = 1u << 31;

    public bool IsAsserted { get; } = dword11.Bit(31); // CFUH-13, CPCIE-13, S1667-13
    public int InjectionCount { get; } = (int)dword11.Bits(6, 0); // SERRI-14
    public FailureMode FailureMode { get; } = (FailureMode)dword11.Bits(31, 30); // SROWTM-13
    public uint HealthCheckMinutes { get; } = dword11.Bits(31, 16); // SPLPI-13
    public int Watts { get; } = (int)dword11.Bits(6, 0); // SDSSDPS-14
}

/// <summary>What a drive does about writes once its power-loss protection has failed.</summary>
internal enum FailureMode
{
    Reserved,
    ReadOnly,
    WriteThrough,
    Normal,
}

/// <summary>The last 18 bytes of every OCP log page.</summary>
/// <param name="Guid">Little-endian as a whole, unlike an entry of the UUID List (boot appendix D).</param>
[StructLayout(LayoutKind.Sequential, Pack = 1)]
internal readonly record struct LogSignature(ushort Version, UInt128 Guid)
{
    public const int Size = 18;
}
