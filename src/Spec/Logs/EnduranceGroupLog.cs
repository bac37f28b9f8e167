using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Endurance Group Information log, 09h (NVMe 1.4, section 5.14.1.9).</summary>
[StructLayout(LayoutKind.Explicit, Size = 512)]
internal struct EnduranceGroupLog
{
    /// <summary>The unit of the estimate and of the three amounts of data, which are rounded up.</summary>
    public const int UnitBytes = 1_000_000_000;

    [FieldOffset(0)] public CriticalWarning CriticalWarning;
    [FieldOffset(3)] public byte AvailableSpare; // percent
    [FieldOffset(4)] public byte AvailableSpareThreshold; // percent
    [FieldOffset(5)] public byte PercentageUsed;
    [FieldOffset(32)] public UInt128 EnduranceEstimate;
    [FieldOffset(48)] public UInt128 DataUnitsRead;
    [FieldOffset(64)] public UInt128 DataUnitsWritten;
    [FieldOffset(80)] public UInt128 MediaUnitsWritten;
    [FieldOffset(96)] public UInt128 HostReadCommands;
    [FieldOffset(112)] public UInt128 HostWriteCommands;
    [FieldOffset(128)] public UInt128 MediaErrors;
    [FieldOffset(144)] public UInt128 ErrorLogEntries;
}
