using System.Net;
using System.Net.Sockets;
using static NvmeTarget.Tests.Common.RawPdus;

namespace NvmeTarget.Tests.Common;

/// <summary>One TCP connection on which a test sends whatever bytes it likes, and reads whole PDUs.</summary>
internal sealed class RawPeer : IDisposable
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    private readonly NetworkStream _stream;
    private byte _digests;

    private RawPeer(Socket socket) => _stream = new NetworkStream(socket, ownsSocket: true);

    public Socket Socket => _stream.Socket;

    /// <summary>CNTLID, after a Connect command has succeeded.</summary>
    public int ControllerId { get; private set; }

    /// <param name="receiveBufferBytes">A small one lets a peer that does not read block the target soon.</param>
    public static async Task<RawPeer> OpenAsync(IPEndPoint target, int? receiveBufferBytes = null)
    {
        var socket = new Socket(target.AddressFamily, SocketType.Stream, ProtocolType.Tcp) { NoDelay = true };
        if (receiveBufferBytes is { } size)
        {
            socket.ReceiveBufferSize = size;
        }

        await socket.ConnectAsync(target);
        return new RawPeer(socket);
    }

    /// <summary>Opens a connection and exchanges ICReq and ICResp.</summary>
    public static async Task<RawPeer> InitializeAsync(IPEndPoint target, byte digests = 0, byte hpda = 0, int? receiveBufferBytes = null)
    {
        RawPeer peer = await OpenAsync(target, receiveBufferBytes);
        await peer.SendAsync(IcReq(digests, hpda));
        Assert.Equal(0x01, (await peer.ReceiveAsync())[0]);
        peer._digests = digests;
        return peer;
    }

    /// <summary>Connects an admin queue and enables its controller.</summary>
    public static async Task<RawPeer> AdminAsync(IPEndPoint target, string nqn, uint kato = 0, string hostNqn = HostNqn)
    {
        RawPeer peer = await InitializeAsync(target);
        Assert.Equal(0, (await peer.ConnectAsync(ConnectSqe(kato: kato), ConnectBytes(nqn, hostNqn: hostNqn))).Code());
        await peer.SetEnabledAsync(true);
        return peer;
    }

    public async Task<byte[]> ConnectAsync(byte[] sqe, byte[] data)
    {
        byte[] response = await ExchangeAsync(sqe, data);
        ControllerId = response.U16(8);
        return response;
    }

    /// <summary>Writes CC.EN, and waits for CSTS.RDY to follow.</summary>
    public async Task SetEnabledAsync(bool isEnabled)
    {
        uint bit = isEnabled ? 1u : 0;
        Assert.Equal(0, (await ExchangeAsync(PropertySet(0x14, 0x46_0000 | bit))).Code());
        using var patience = new CancellationTokenSource(Patience);
        while (((await ExchangeAsync(PropertyGet(0x1C))).U32(8) & 1) != bit)
        {
            await Task.Delay(1, patience.Token);
        }
    }

    public Task SendAsync(byte[] bytes) => _stream.WriteAsync(bytes).AsTask().WaitAsync(Patience);

    /// <summary>Sends a command capsule, and returns the next PDU.</summary>
    public async Task<byte[]> ExchangeAsync(byte[] sqe, byte[]? data = null)
    {
        await SendAsync(Capsule(sqe, data, _digests));
        return await ReceiveAsync();
    }

    /// <summary>Runs a command that succeeds and returns data, on a queue with flow control.</summary>
    public async Task<byte[]> FetchAsync(byte[] sqe)
    {
        byte[] pdu = await ExchangeAsync(sqe);
        Assert.Equal(0x07, pdu[0]);
        Assert.Equal(0, (await ReceiveAsync()).Code());
        return pdu.AsSpan(pdu[3], (int)pdu.U32(16)).ToArray();
    }

    public async Task<byte[]> ReceiveAsync()
    {
        byte[] pdu = new byte[8];
        await _stream.ReadExactlyAsync(pdu).AsTask().WaitAsync(Patience);
        Array.Resize(ref pdu, (int)pdu.U32(4));
        await _stream.ReadExactlyAsync(pdu.AsMemory(8)).AsTask().WaitAsync(Patience);
        return pdu;
    }

    /// <summary>Asserts that the target closes or resets the connection, and sends nothing first.</summary>
    public async Task ExpectEndAsync()
    {
        try
        {
            Assert.Equal(0, await _stream.ReadAsync(new byte[1]).AsTask().WaitAsync(Patience));
        }
        catch (IOException reset) when (reset.InnerException is SocketException { SocketErrorCode: SocketError.ConnectionReset })
        {
        }
    }

    /// <summary>Asserts a C2HTermReq with this FES and FEI, and then the end of the connection. Returns the header that it quotes.</summary>
    public async Task<byte[]> ExpectTerminationAsync(int fes, uint fei)
    {
        byte[] pdu = await ReceiveAsync();
        Assert.Equal("03001800", pdu.Hex(0, 4));
        Assert.Equal((fes, fei), (pdu.U16(8), pdu.U32(10)));
        Assert.InRange(pdu.Length, 24 + 8, 24 + 128);
        await ExpectEndAsync();
        return pdu[24..];
    }

    public void Dispose() => _stream.Dispose();
}
