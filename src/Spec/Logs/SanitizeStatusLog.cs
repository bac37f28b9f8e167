using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Sanitize Status log, 81h (NVMe 1.4, section 5.14.1.16.2).</summary>
[StructLayout(LayoutKind.Explicit, Size = 512)]
internal struct SanitizeStatusLog(SanitizeOutcome outcome, int completedPasses, bool isGlobalDataErased)
{
    /// <summary>SPROG while no operation is in progress.</summary>
    public const ushort NotInProgress = 0xFFFF;

    public const uint NoEstimate = 0xFFFF_FFFF;

    [FieldOffset(0)] public ushort Progress; // SPROG, in 65,536ths
    [FieldOffset(2)] public ushort Status = (ushort)((isGlobalDataErased ? 1 << 8 : 0) | completedPasses << 3 | (int)outcome); // SSTAT
    [FieldOffset(4)] public uint Dword10; // SCDW10
    [FieldOffset(8)] public SanitizeEstimates Estimates;
    [FieldOffset(20)] public SanitizeEstimates EstimatesWithoutDeallocation;
}

/// <summary>In seconds. The overwrite is one of 16 passes.</summary>
[StructLayout(LayoutKind.Sequential)]
internal readonly record struct SanitizeEstimates(uint Overwrite, uint BlockErase, uint CryptoErase);

/// <summary>How the most recent sanitize operation stands.</summary>
internal enum SanitizeOutcome : byte
{
    Never,
    Succeeded,
    InProgress,
    Failed,
    SucceededWithUnexpectedDeallocation,
}
