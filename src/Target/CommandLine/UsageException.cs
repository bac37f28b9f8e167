namespace NvmeTarget.Target.CommandLine;

/// <summary>Ends the program with status 2: a flag, variable or config file is wrong. The message says where.</summary>
internal sealed class UsageException(string message) : Exception(message);
