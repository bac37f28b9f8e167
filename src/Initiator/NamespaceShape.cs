using NvmeTarget.Spec;

namespace NvmeTarget.Initiator;

/// <summary>What block I/O needs to know of a namespace.</summary>
internal readonly record struct NamespaceShape(int BlockBytes, ulong BlockCount)
{
    private const int SelectedFormatAt = 26, FormatsAt = 128;

    public static NamespaceShape From(uint namespaceId, ReadOnlySpan<byte> identify)
    {
        uint selected = identify[SelectedFormatAt];
        uint format = Wire.Read<uint>(identify[(FormatsAt + sizeof(uint) * (int)selected.Bits(3, 0))..]);
        ulong blocks = Wire.Read<ulong>(identify);
        return blocks == 0
            ? throw new InvalidOperationException($"Namespace {namespaceId} is not attached to this controller.")
            : new NamespaceShape((1 << (int)format.Bits(23, 16)) + (selected.Bit(4) ? (int)format.Bits(15, 0) : 0), blocks);
    }
}
