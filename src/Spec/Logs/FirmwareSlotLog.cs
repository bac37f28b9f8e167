using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Firmware Slot Information log, 03h (NVMe 1.4, section 5.14.1.3).</summary>
/// <param name="nextSlot">The slot that the next reset activates, or 0.</param>
[StructLayout(LayoutKind.Explicit, Size = 512)]
internal struct FirmwareSlotLog(int activeSlot, int nextSlot)
{
    public const int MaxSlots = 7;

    [FieldOffset(0)] public byte ActiveFirmware = (byte)(nextSlot << 4 | activeSlot); // AFI
    [FieldOffset(8)] public SlotRevisions Revisions; // FRS1 to FRS7
}

[InlineArray(FirmwareSlotLog.MaxSlots)]
internal struct SlotRevisions
{
    private Bytes8 _first;
}
