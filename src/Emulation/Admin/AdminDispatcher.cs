namespace NvmeTarget.Emulation.Admin;

/// <summary>Decides whether an admin command may run in the drive's present state.</summary>
internal delegate Completion AdminGuard(AdminRequest request, AdminCommandRow row);

/// <summary>Runs admin commands from the drive's table, whichever way they arrive.</summary>
internal sealed class AdminDispatcher(Drive drive)
{
    private Task _lastExclusive = Task.CompletedTask;

    public List<AdminGuard> Guards { get; } = [];

    /// <exception cref="OperationCanceledException">The power went.</exception>
    public async Task<Completion> ExecuteAsync(AdminRequest request)
    {
        var command = request.Command;
        if (!drive.Tables.AdminCommands.TryGetValue((AdminOpcode)command.Opcode, out var row))
        {
            return Completion.Fail(Status.InvalidOpcode, Command.OpcodeField);
        }

        if (command.Fuse != FusedOperation.None)
        {
            return Completion.InvalidField(Command.FuseField);
        }

        if (!row.UsesNamespace && command.NamespaceId != 0)
        {
            return Completion.InvalidField(Command.NamespaceField);
        }

        try
        {
            return await (row.IsExclusive ? ExclusivelyAsync(() => RunAsync(request, row)) : RunAsync(request, row));
        }
        catch (IOException failure)
        {
            drive.Log.SaveFailed(failure.Message);
            return Status.InternalError;
        }
        catch (Exception failure) when (failure is not OperationCanceledException)
        {
            drive.Log.CommandFailed(failure, command.Opcode, queueId: 0);
            return Status.InternalError;
        }
    }

    /// <summary>Runs work after the exclusive commands before it, and keeps later ones waiting until it is done.</summary>
    public async Task<T> ExclusivelyAsync<T>(Func<Task<T>> work)
    {
        var previous = _lastExclusive;
        var done = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        _lastExclusive = done.Task;
        try
        {
            await previous;
            drive.Jobs.PowerLost.ThrowIfCancellationRequested();
            return await work();
        }
        finally
        {
            done.SetResult();
        }
    }

    private Task<Completion> RunAsync(AdminRequest request, AdminCommandRow row)
    {
        request.Abandoned.ThrowIfCancellationRequested();
        var refusal = request.Controller.Registers.IsShutDown
            ? Completion.Retry(Status.AbortedPowerLoss) // ECN 007, section 7.6.2
            : Guards.Select(guard => guard(request, row)).FirstOrDefault(verdict => !verdict.IsSuccess);
        return refusal.IsSuccess ? row.Run(request) : Task.FromResult(refusal);
    }
}
