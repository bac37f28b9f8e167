namespace NvmeTarget.Spec;

/// <summary>An entry of the Commands Supported and Effects log, 05h: 256 for admin opcodes, then 256 for I/O.</summary>
[Flags]
internal enum CommandEffects : uint
{
    None = 0,
    Supported = 1 << 0, // CSUPP
    ChangesBlocks = 1 << 1, // LBCC
    ChangesNamespace = 1 << 2, // NCC
    ChangesInventory = 1 << 3, // NIC
    ChangesController = 1 << 4, // CCC
    AloneInNamespace = 1 << 16, // CSE 001b
    AloneInController = 1 << 17, // CSE 010b
    SelectsUuid = 1 << 19,
}
