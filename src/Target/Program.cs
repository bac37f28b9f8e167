using NvmeTarget.Target.CommandLine;

return await CommandRunner.RunAsync(CommandTree.Create(), args);
