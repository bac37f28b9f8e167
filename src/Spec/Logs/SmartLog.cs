using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The SMART / Health Information log, 02h (TP 4056 figure 194).</summary>
[StructLayout(LayoutKind.Explicit, Size = 512)]
public struct SmartLog
{
    /// <summary>A data unit is a thousand 512-byte units.</summary>
    public const int DataUnitBytes = 512_000;

    [FieldOffset(0)] public CriticalWarning CriticalWarning;
    [FieldOffset(1)] public ushort CompositeTemperature; // kelvins
    [FieldOffset(3)] public byte AvailableSpare; // percent
    [FieldOffset(4)] public byte AvailableSpareThreshold; // percent
    [FieldOffset(5)] public byte PercentageUsed;
    [FieldOffset(6)] public CriticalWarning EnduranceGroupWarning;
    [FieldOffset(32)] public UInt128 DataUnitsRead;
    [FieldOffset(48)] public UInt128 DataUnitsWritten;
    [FieldOffset(64)] public UInt128 HostReadCommands;
    [FieldOffset(80)] public UInt128 HostWriteCommands;
    [FieldOffset(96)] public UInt128 BusyMinutes;
    [FieldOffset(112)] public UInt128 PowerCycles;
    [FieldOffset(128)] public UInt128 PowerOnHours;
    [FieldOffset(144)] public UInt128 UnsafeShutdowns;
    [FieldOffset(160)] public UInt128 MediaErrors;
    [FieldOffset(176)] public UInt128 ErrorLogEntries;
    [FieldOffset(192)] public uint WarningTemperatureMinutes;
    [FieldOffset(196)] public uint CriticalTemperatureMinutes;
    [FieldOffset(200)] public ushort TemperatureSensor1; // kelvins
    [FieldOffset(202)] public ushort TemperatureSensor2; // kelvins
    [FieldOffset(216)] public uint LightThrottleTransitions;
    [FieldOffset(220)] public uint HeavyThrottleTransitions;
    [FieldOffset(224)] public uint LightThrottleSeconds;
    [FieldOffset(228)] public uint HeavyThrottleSeconds;
}

[Flags]
public enum CriticalWarning : byte
{
    None = 0,
    SpareLow = 1 << 0,
    Temperature = 1 << 1,
    ReliabilityDegraded = 1 << 2,
    ReadOnly = 1 << 3,
    BackupFailed = 1 << 4,
}
