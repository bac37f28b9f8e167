using NvmeTarget.Spec.Tcp;

namespace NvmeTarget.Fabrics.Tcp;

/// <summary>The host broke the transport protocol. The connection ends with a C2HTermReq that says how.</summary>
/// <param name="information">FEI: for a bad field, its offset in the PDU.</param>
internal sealed class ProtocolException(FatalError error, uint information, string message) : Exception(message)
{
    public FatalError Error { get; } = error;

    public uint Information { get; } = information;

    public static ProtocolException BadField(int offset, string message) => new(FatalError.InvalidHeaderField, (uint)offset, message);

    public static ProtocolException OutOfSequence(string message) => new(FatalError.SequenceError, 0, message);
}
