using System.Runtime.CompilerServices;

namespace NvmeTarget.Spec;

// Fixed-size byte fields of wire structures. Each converts implicitly to a span.

[InlineArray(3)]
public struct Bytes3
{
    private byte _first;
}

[InlineArray(8)]
public struct Bytes8
{
    private byte _first;
}

[InlineArray(16)]
public struct Bytes16
{
    private byte _first;
}

[InlineArray(20)]
public struct Bytes20
{
    private byte _first;
}

[InlineArray(32)]
public struct Bytes32
{
    private byte _first;
}

[InlineArray(40)]
public struct Bytes40
{
    private byte _first;
}

[InlineArray(64)]
public struct Bytes64
{
    private byte _first;
}

[InlineArray(256)]
public struct Bytes256
{
    private byte _first;
}
