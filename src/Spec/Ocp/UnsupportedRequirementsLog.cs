using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec.Ocp;

/// <summary>Unsupported Requirements, C5h (datacenter section 4.8.11).</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096, Pack = 1)]
internal struct UnsupportedRequirementsLog
{
    public const int Capacity = 253;

    [FieldOffset(0)] public ushort Count;
    [FieldOffset(16)] public RequirementIds Ids; // ASCII, padded with zeros, in alphabetical order
    [FieldOffset(4078)] public LogSignature Signature;

    public static LogSignature Expected => new(1, new UInt128(0xC7BB98B7D0324863, 0xBB2C23990E9C722F));
}

[InlineArray(UnsupportedRequirementsLog.Capacity)]
internal struct RequirementIds
{
    private Bytes16 _first;
}
