namespace NvmeTarget.Target.CommandLine;

/// <summary>Ends the program with status 1. The message is one line that names the cause and the fix.</summary>
internal sealed class CommandFailedException(string message, Exception? cause = null) : Exception(message, cause);
