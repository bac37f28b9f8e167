using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>Hardware Revision, C6h (boot section 5.4.6.3). A field that is zero is not populated.</summary>
[StructLayout(LayoutKind.Explicit, Size = Size, Pack = 1)]
internal struct HardwareRevisionLog
{
    public const int Size = 512;

    /// <summary>ASIC, PCB, DRAM, NAND, two PMICs and nine others, in that order.</summary>
    public const int Components = 15;

    /// <summary>Byte 0 is the revision of the whole device, and each later byte the revision or maker of a component.</summary>
    [FieldOffset(0)] public Bytes16 Codes;

    /// <summary>Dates and lot codes, in the order of <see cref="Codes"/>.</summary>
    [FieldOffset(64)] public Bytes256 Details;

    [FieldOffset(320)] public Bytes32 SerialNumber;
    [FieldOffset(494)] public LogSignature Signature;

    public static LogSignature Expected => new(1, new UInt128(0xAAB005F5135E4815, 0xAB8905BA8BE2BF3C));

    /// <summary>A revision as labels and <c>vs-drive-info</c> print it: 10h, the first in production, is 1.0 (HWREV-1, UTIL-NM-4).</summary>
    public static string Text(byte revision) => $"{revision >> 4}.{revision & 0xF}";
}
