using System.Buffers;
using System.IO.Pipelines;
using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using NvmeTarget.Spec;
using NvmeTarget.Spec.Tcp;

namespace NvmeTarget.Initiator;

/// <summary>The host's end of an NVMe/TCP connection: it frames PDUs, checks their digests and batches what it sends.</summary>
internal sealed class PduChannel : IDisposable
{
    private const int ReceiveBufferBytes = 256 * 1024;
    private const int MaxPduBytes = 16 * 1024 * 1024;

    private readonly Socket _socket;
    private readonly Stream _stream;
    private readonly Lock _sendLock = new();
    private ArrayBufferWriter<byte> _filling = new();
    private ArrayBufferWriter<byte> _sending = new();
    private bool _isSending;
    private PduFormat _format;

    private PduChannel(Socket socket, Stream stream) => (_socket, _stream) = (socket, stream);

    /// <param name="header">The PDU's whole header, checked against its digest.</param>
    /// <param name="data">The PDU's data; valid during the call.</param>
    /// <param name="isDataIntact">False if the data digest is wrong.</param>
    public delegate void PduHandler(ReadOnlySpan<byte> header, in ReadOnlySequence<byte> data, bool isDataIntact);

    /// <summary>MAXH2CDATA.</summary>
    public int MaxHostDataBytes { get; private set; }

    public static async Task<PduChannel> OpenAsync(EndPoint endPoint, HostOptions options)
    {
        var socket = new Socket(SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        try
        {
            return await ConnectAsync().WaitAsync(options.CommandTimeout).ConfigureAwait(false);
        }
        catch
        {
            socket.Dispose();
            throw;
        }

        async Task<PduChannel> ConnectAsync()
        {
            try
            {
                await socket.ConnectAsync(endPoint).ConfigureAwait(false);
            }
            catch (SocketException error)
            {
                throw new IOException($"Cannot connect to {endPoint}: {error.Message}.", error);
            }

            Stream stream = new NetworkStream(socket);
            var channel = new PduChannel(socket, options.SecureChannel is { } secure ? await secure(stream).ConfigureAwait(false) : stream);
            await channel.InitializeAsync(options).ConfigureAwait(false);
            return channel;
        }
    }

    /// <summary>Queues a PDU. PDUs leave in the order of these calls, after a call to <see cref="Flush"/>.</summary>
    public void Write<THeader>(PduType type, in THeader header, ReadOnlySpan<byte> data, PduFlags flags = PduFlags.None)
        where THeader : unmanaged
    {
        lock (_sendLock)
        {
            int headerLength = Unsafe.SizeOf<THeader>();
            Span<byte> pdu = _filling.GetSpan(_format.Length(headerLength, data.Length));
            if (!data.IsEmpty)
            {
                data.CopyTo(pdu[_format.DataOffset(headerLength)..]);
            }

            _filling.Advance(_format.Frame(pdu, type, header, data.Length, flags));
        }
    }

    /// <param name="expectMore">Lets the work that is already scheduled add its PDUs to the same send.</param>
    public void Flush(bool expectMore)
    {
        lock (_sendLock)
        {
            if (_isSending)
            {
                return;
            }

            _isSending = true;
        }

        if (expectMore)
        {
            ThreadPool.UnsafeQueueUserWorkItem(static channel => _ = channel.SendAsync(), this, preferLocal: false);
        }
        else
        {
            _ = SendAsync();
        }
    }

    /// <summary>Hands each PDU to <paramref name="handler"/> until the connection ends, which is always an exception.</summary>
    public async Task ReceiveAsync(PduHandler handler)
    {
        var reader = PipeReader.Create(_stream, new StreamPipeReaderOptions(bufferSize: ReceiveBufferBytes, minimumReadSize: 32 * 1024));
        try
        {
            for (int needed = PduHeader.Size; ;)
            {
                ReadResult result = await reader.ReadAtLeastAsync(needed).ConfigureAwait(false);
                ReadOnlySequence<byte> rest = result.Buffer;
                needed = Dispatch(ref rest, handler);
                reader.AdvanceTo(rest.Start, rest.End);
                if (result.IsCompleted)
                {
                    throw new IOException("The target closed the connection.");
                }
            }
        }
        finally
        {
            await reader.CompleteAsync().ConfigureAwait(false);
        }
    }

    public void Dispose() => _socket.Dispose();

    private async Task InitializeAsync(HostOptions options)
    {
        PduFlags digests = (options.HeaderDigest ? PduFlags.HeaderDigest : 0) | (options.DataDigest ? PduFlags.DataDigest : 0);
        byte[] pdu = new byte[InitializePdu.Size];
        _format.Frame(pdu, PduType.InitializeRequest, new InitializePdu { Digests = digests });
        await _stream.WriteAsync(pdu).ConfigureAwait(false);
        int length = await _stream.ReadAtLeastAsync(pdu, pdu.Length, throwOnEndOfStream: false).ConfigureAwait(false);

        var response = Wire.Read<InitializePdu>(pdu);
        if (length < pdu.Length || Wire.Read<PduHeader>(pdu).Type != PduType.InitializeResponse || response.MaxHostDataBytes == 0 ||
            response.Alignment > InitializePdu.MaxAlignment)
        {
            throw new IOException("The peer did not answer ICReq. It is not an NVMe/TCP target, or it requires TLS.");
        }

        _format = new PduFormat(response.Digests & digests, response.Alignment);
        MaxHostDataBytes = (int)Math.Min(response.MaxHostDataBytes, MaxPduBytes);
    }

    private async Task SendAsync()
    {
        try
        {
            while (TakeBatch())
            {
                await _stream.WriteAsync(_sending.WrittenMemory).ConfigureAwait(false);
            }
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            // The receiver sees the same end, and fails the commands.
            Dispose();
        }
    }

    private bool TakeBatch()
    {
        lock (_sendLock)
        {
            _sending.ResetWrittenCount();
            (_filling, _sending) = (_sending, _filling);
            return _isSending = _sending.WrittenCount > 0;
        }
    }

    /// <summary>Consumes the whole PDUs, and returns how many bytes the next one needs.</summary>
    private int Dispatch(ref ReadOnlySequence<byte> bytes, PduHandler handler)
    {
        Span<byte> scratch = stackalloc byte[byte.MaxValue + PduFormat.DigestSize];
        while (bytes.Length >= PduHeader.Size)
        {
            bytes.Slice(0, PduHeader.Size).CopyTo(scratch);
            var common = Wire.Read<PduHeader>(scratch);
            PduFormat format = common.Type == PduType.ControllerTerminate ? default : _format;
            int headerEnd = common.HeaderLength + format.HeaderDigestSize;
            bool hasData = common.Length > headerEnd;
            int dataOffset = Math.Max(common.DataOffset, headerEnd);
            if (common.HeaderLength < TransferPdu.Size || common.Length > MaxPduBytes ||
                common.Length < (hasData ? dataOffset + format.DataDigestSize : headerEnd))
            {
                throw new IOException("The target sent a PDU with impossible lengths.");
            }

            if (bytes.Length < common.Length)
            {
                return (int)common.Length;
            }

            bytes.Slice(0, headerEnd).CopyTo(scratch);
            if (format.HeaderDigestSize > 0 && !PduFormat.EndsWithDigest(scratch[..headerEnd]))
            {
                throw new IOException("The target sent a PDU with a wrong header digest.");
            }

            ReadOnlySequence<byte> data = hasData ? bytes.Slice(dataOffset, common.Length - dataOffset - format.DataDigestSize) : default;
            bool isIntact = !hasData || format.DataDigestSize == 0 || HasDigest(data, bytes.Slice(data.End, PduFormat.DigestSize));
            handler(scratch[..common.HeaderLength], data, isIntact);
            bytes = bytes.Slice(common.Length);
        }

        return PduHeader.Size;
    }

    private static bool HasDigest(in ReadOnlySequence<byte> data, in ReadOnlySequence<byte> digest)
    {
        uint crc = 0;
        foreach (ReadOnlyMemory<byte> segment in data)
        {
            crc = Crc32C.Append(crc, segment.Span);
        }

        var reader = new SequenceReader<byte>(digest);
        return reader.TryReadLittleEndian(out int sent) && (uint)sent == crc;
    }
}
