using System.Buffers;
using System.Runtime.CompilerServices;
using NvmeTarget.Spec.Fabrics;
using NvmeTarget.Spec.Tcp;

namespace NvmeTarget.Fabrics.Tcp;

/// <summary>Appends the controller's PDUs to a connection's output, and keeps the queue state that responses report.</summary>
internal sealed class PduWriter(IBufferWriter<byte> output)
{
    private ushort _queueId;
    private int _depth = ushort.MaxValue;
    private int _head;
    private bool _hasFlowControl = true;

    public IBufferWriter<byte> Output { get; set; } = output;

    public PduFormat Format { get; private set; }

    /// <summary>The bytes written since the connection last flushed.</summary>
    public int UnflushedBytes { get; private set; }

    public void Flushed() => UnflushedBytes = 0;

    public void Connected(ushort queueId, int depth, bool hasFlowControl) =>
        (_queueId, _depth, _head, _hasFlowControl) = (queueId, depth, _head % depth, hasFlowControl);

    /// <summary>Moves the submission queue's head past a command.</summary>
    public void CommandFetched() => _head = _head + 1 == _depth ? 0 : _head + 1;

    public void WriteInitializeResponse(PduFormat agreed)
    {
        Write(PduType.InitializeResponse, new InitializePdu { Digests = agreed.Digests, MaxHostDataBytes = PduReader.MaxHostDataBytes });
        Format = agreed;
    }

    public void WriteReadyToTransfer(ushort commandId, ushort tag, int length) =>
        Write(PduType.ReadyToTransfer, new TransferPdu { CommandId = commandId, Tag = tag, Length = (uint)length });

    public void WriteResponse(ushort commandId, in Completion completion)
    {
        ushort head = _hasFlowControl ? (ushort)_head : ConnectCommand.NoSubmissionHead;
        Span<byte> pdu = Output.GetSpan(ResponsePdu.Size + PduFormat.DigestSize);
        int length = Format.Frame(pdu, PduType.Response, new ResponsePdu { Entry = completion.ToEntry(commandId, _queueId, head) });
        if (completion.CorruptDigest && Format.HeaderDigestSize > 0)
        {
            pdu[length - 1] ^= byte.MaxValue;
        }

        Advance(length);
    }

    /// <summary>Returns room for a C2HData PDU, and the place in it for the data. Nothing is sent unless it is finished.</summary>
    public Span<byte> BeginData(int length, out Span<byte> data)
    {
        Span<byte> pdu = Output.GetSpan(Format.Length(TransferPdu.Size, length));
        data = pdu.Slice(Format.DataOffset(TransferPdu.Size), length);
        return pdu;
    }

    /// <summary>Completes a command whose data has been put where <see cref="BeginData"/> said.</summary>
    public void FinishData(Span<byte> pdu, ushort commandId, int dataLength, in Completion completion)
    {
        // Without a response capsule the host learns neither the queue's head nor a result.
        bool needsResponse = _hasFlowControl || completion.Result != 0;
        var header = new TransferPdu { CommandId = commandId, Length = (uint)dataLength };
        int length = Format.Frame(pdu, PduType.ControllerData, header, dataLength, PduFlags.Last | (needsResponse ? 0 : PduFlags.Success));
        if (completion.CorruptDigest && Format.Digests != PduFlags.None)
        {
            pdu[Format.DataDigestSize > 0 ? length - 1 : TransferPdu.Size] ^= byte.MaxValue;
        }

        Advance(length);
        if (needsResponse)
        {
            WriteResponse(commandId, Completion.WithResult(completion.Result));
        }
    }

    public void WriteTermination(ProtocolException cause, ReadOnlySpan<byte> offendingHeader)
    {
        Span<byte> pdu = Output.GetSpan(TerminatePdu.Size + offendingHeader.Length);
        offendingHeader.CopyTo(pdu[TerminatePdu.Size..]);
        var header = new TerminatePdu { Error = cause.Error, Information = cause.Information };
        Advance(default(PduFormat).Frame(pdu, PduType.ControllerTerminate, header, offendingHeader.Length));
    }

    private void Write<THeader>(PduType type, in THeader header) where THeader : unmanaged =>
        Advance(Format.Frame(Output.GetSpan(Unsafe.SizeOf<THeader>() + PduFormat.DigestSize), type, header));

    private void Advance(int length)
    {
        Output.Advance(length);
        UnflushedBytes += length;
    }
}
