namespace NvmeTarget.Target.CommandLine;

/// <summary>Ends the program with status 2: a flag, variable or config file is wrong. The message says where.</summary>
internal sealed class UsageException(string message) : Exception(message)
{
    /// <summary>The config key at fault, for the control API's problem details.</summary>
    public string? Key { get; init; }
}
