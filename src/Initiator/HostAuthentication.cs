using System.Security.Authentication;
using System.Security.Cryptography;
using NvmeTarget.Spec;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Initiator;

/// <summary>The host's side of one DH-HMAC-CHAP transaction.</summary>
internal sealed class HostAuthentication(HostQueue queue, HostOptions options, string subsystemNqn)
{
    private const int ReceiveBytes = 4096;

    private readonly ushort _transactionId = (ushort)RandomNumberGenerator.GetInt32(ushort.MaxValue);

    public async Task RunAsync()
    {
        var secret = DhChapSecret.Parse(options.Secret ?? throw new AuthenticationException("The target requires a host secret."));
        DhChapSecret? controllerSecret = options.ControllerSecret is { } text ? DhChapSecret.Parse(text) : null;

        await SendAsync(Negotiate()).ConfigureAwait(false);
        (DhChapMessage challenge, byte[] offered) = await ReceiveAsync(AuthMessageKind.Challenge).ConfigureAwait(false);
        int hashLength = challenge.Hash.Length();
        if (!Enum.IsDefined(challenge.Hash) || !Enum.IsDefined(challenge.Group) || hashLength + challenge.PublicValueLength > offered.Length)
        {
            throw new AuthenticationException("The target sent a malformed challenge.");
        }

        var exchange = new KeyExchange(challenge.Group);
        byte[] sharedSecret = exchange.Agree(offered.AsSpan(hashLength, challenge.PublicValueLength))
            ?? throw new AuthenticationException("The target sent an invalid Diffie-Hellman value.");
        var transaction = new DhChapTransaction(_transactionId, challenge.Hash, options.HostNqn, subsystemNqn, sharedSecret);
        byte[] ownChallenge = controllerSecret is null ? new byte[hashLength] : RandomNumberGenerator.GetBytes(hashLength);
        var reply = new DhChapMessage
        {
            Kind = AuthMessageKind.Reply,
            TransactionId = _transactionId,
            HashLength = (byte)hashLength,
            IsMutual = controllerSecret is null ? (byte)0 : (byte)1,
            PublicValueLength = (ushort)exchange.PublicValue.Length,
            SequenceNumber = controllerSecret is null ? 0 : DhChapTransaction.NewSequenceNumber(),
        };
        byte[] response = transaction.HostResponse(secret, offered.AsSpan(0, hashLength), challenge.SequenceNumber);
        await SendAsync([.. Wire.ToBytes(reply), .. response, .. ownChallenge, .. exchange.PublicValue]).ConfigureAwait(false);

        (_, byte[] proof) = await ReceiveAsync(AuthMessageKind.ControllerSuccess).ConfigureAwait(false);
        if (controllerSecret is not null)
        {
            byte[] expected = transaction.ControllerResponse(controllerSecret, ownChallenge, reply.SequenceNumber);
            await ConcludeAsync(CryptographicOperations.FixedTimeEquals(expected, proof.AsSpan(0, hashLength))).ConfigureAwait(false);
        }
    }

    private async Task ConcludeAsync(bool isControllerGenuine)
    {
        if (!isControllerGenuine)
        {
            await SendAsync(FailureMessage.Build(AuthMessageKind.HostFailure, _transactionId, AuthFailure.Failed)).ConfigureAwait(false);
            throw new AuthenticationException("The target does not know the controller secret.");
        }

        var success = new DhChapMessage { Kind = AuthMessageKind.HostSuccess, TransactionId = _transactionId };
        await SendAsync(Wire.ToBytes(success)).ConfigureAwait(false);
    }

    private byte[] Negotiate()
    {
        var offer = new ProtocolDescriptor { Protocol = ProtocolDescriptor.DhChap };
        foreach (DhChapHash hash in Enum.GetValues<DhChapHash>())
        {
            offer.Hashes[offer.HashCount++] = (byte)hash;
        }

        foreach (DhChapGroup group in Enum.GetValues<DhChapGroup>())
        {
            offer.Groups[offer.GroupCount++] = (byte)group;
        }

        return [.. Wire.ToBytes(new NegotiateMessage { TransactionId = _transactionId, DescriptorCount = 1 }), .. Wire.ToBytes(offer)];
    }

    private Task<CompletionEntry> SendAsync(byte[] message) => TransferAsync(FabricsType.AuthenticationSend, message);

    private async Task<(DhChapMessage Message, byte[] Values)> ReceiveAsync(AuthMessageKind expected)
    {
        byte[] bytes = new byte[ReceiveBytes];
        await TransferAsync(FabricsType.AuthenticationReceive, bytes).ConfigureAwait(false);
        var message = Wire.Read<DhChapMessage>(bytes);
        if (message.Kind == AuthMessageKind.ControllerFailure)
        {
            throw new AuthenticationException($"The target refused authentication: {Wire.Read<FailureMessage>(bytes).Explanation}.");
        }

        return message.Kind == expected && message.TransactionId == _transactionId
            ? (message, bytes[DhChapMessage.Size..])
            : throw new AuthenticationException("The target sent an authentication message out of order.");
    }

    private Task<CompletionEntry> TransferAsync(FabricsType type, byte[] data)
    {
        var command = new AuthenticationCommand
        {
            Command = Commands.Fabrics(type),
            Protocol = AuthenticationCommand.InBand,
            Length = (uint)data.Length,
        };
        return queue.ExecuteAsync(command.Command, data);
    }
}
