using NvmeTarget.Spec;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Initiator;

/// <summary>A command completed with a status other than success.</summary>
public sealed class NvmeStatusException : Exception
{
    private NvmeStatusException(string message, CompletionEntry completion) : base(message) => Completion = completion;

    public CompletionEntry Completion { get; }

    public Status Status => Completion.Status;

    internal static CompletionEntry ThrowIfFailed(CompletionEntry completion, in Command command, ushort queueId)
    {
        Status status = completion.Status;
        if (status == Status.Success)
        {
            return completion;
        }

        (string name, string cause) = command.Opcode == Command.FabricsOpcode
            ? (((FabricsType)command.FabricsType).ToString(), DescribeFabrics(status))
            : (queueId == 0 ? ((AdminOpcode)command.Opcode).ToString() : ((IoOpcode)command.Opcode).ToString(), status.ToString());
        throw new NvmeStatusException($"{name} failed with status {(int)status:X3}h: {cause}.", completion);
    }

    private static string DescribeFabrics(Status status) => status switch
    {
        FabricsStatus.IncompatibleFormat => "the record format is not supported",
        FabricsStatus.ControllerBusy => "the drive is off, its port is down or it has no controller to spare",
        FabricsStatus.InvalidParameters => "no such subsystem at this address, its port is down, or a parameter is out of range",
        FabricsStatus.InvalidHost => "this host is not allowed",
        FabricsStatus.InvalidQueueType => "not allowed on this queue",
        FabricsStatus.AuthenticationRequired => "the host must authenticate first",
        _ => status.ToString(),
    };
}
