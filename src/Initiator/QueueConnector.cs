using System.Net;
using NvmeTarget.Spec;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Initiator;

/// <summary>Opens the queues of one host to one subsystem: connection, Connect command, authentication.</summary>
internal sealed class QueueConnector(EndPoint endPoint, string subsystemNqn, HostOptions options)
{
    /// <summary>CNTLID, once the admin queue is connected.</summary>
    public ushort ControllerId { get; private set; } = ConnectData.AnyController;

    public async Task<HostQueue> ConnectAsync(ushort queueId, int depth, int inCapsuleBytes)
    {
        PduChannel channel = await PduChannel.OpenAsync(endPoint, options).ConfigureAwait(false);
        var queue = new HostQueue(channel, queueId, depth, options.CommandTimeout) { InCapsuleBytes = inCapsuleBytes };
        try
        {
            CompletionEntry response = await queue.ExecuteAsync(BuildCommand(queueId, depth), BuildData()).ConfigureAwait(false);
            var result = new ConnectResult(response.Dword0);
            ControllerId = queueId == 0 ? result.ControllerId : ControllerId;

            // A host that has a controller secret must not trust a target that skips authentication.
            if (result.NeedsAuthentication || (queueId == 0 && options.ControllerSecret is not null))
            {
                await AuthenticateAsync(queue).ConfigureAwait(false);
            }

            return queue;
        }
        catch
        {
            await queue.CloseAsync().ConfigureAwait(false);
            throw;
        }
    }

    public Task AuthenticateAsync(HostQueue queue) => new HostAuthentication(queue, options, subsystemNqn).RunAsync();

    private Command BuildCommand(ushort queueId, int depth) => new ConnectCommand
    {
        Command = Commands.Fabrics(FabricsType.Connect),
        QueueId = queueId,
        QueueSize = (ushort)(depth - 1),
        Attributes = (options.FlowControl ? 0 : ConnectAttributes.DisableFlowControl) |
            (queueId == 0 ? 0 : (ConnectAttributes)options.Priority),
        KeepAliveMilliseconds = queueId == 0 ? (uint)options.KeepAliveTimeout.TotalMilliseconds : 0,
    }.Command;

    private byte[] BuildData()
    {
        var data = new ConnectData { ControllerId = ControllerId };
        options.HostId.TryWriteBytes(data.HostId, bigEndian: true, out _);
        Wire.WriteUtf8(data.SubsystemNqn, subsystemNqn);
        Wire.WriteUtf8(data.HostNqn, options.HostNqn);
        return Wire.ToBytes(data);
    }
}
