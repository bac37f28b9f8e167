using System.Diagnostics;

namespace NvmeTarget.Tests.Integration.Support;

internal sealed record CliResult(int ExitCode, string Output, string Error);

/// <summary>Runs the real program, which the build puts beside this assembly.</summary>
internal static class Cli
{
    /// <summary>Generous, so that only a hang reaches it on a loaded machine.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromMinutes(2);

    public static string Program { get; } = Path.Combine(AppContext.BaseDirectory, "nvme-target");

    /// <summary>How to start the program with none of this process's <c>NVME_TARGET_*</c> variables.</summary>
    public static ProcessStartInfo Command(params IEnumerable<string> arguments)
    {
        var start = new ProcessStartInfo(Program, arguments) { RedirectStandardOutput = true, RedirectStandardError = true };
        foreach (string name in start.Environment.Keys.Where(name => name.StartsWith("NVME_TARGET_", StringComparison.Ordinal)).ToList())
        {
            start.Environment.Remove(name);
        }

        return start;
    }

    public static Task<CliResult> RunAsync(params IEnumerable<string> arguments) => RunAsync(Command(arguments));

    public static async Task<CliResult> RunAsync(ProcessStartInfo start, TimeSpan? patience = null)
    {
        start.RedirectStandardOutput = start.RedirectStandardError = true;
        using var process = Process.Start(start)!;
        try
        {
            var output = process.StandardOutput.ReadToEndAsync();
            var error = process.StandardError.ReadToEndAsync();
            await process.WaitForExitAsync().WaitAsync(patience ?? Patience);
            return new CliResult(process.ExitCode, await output, await error);
        }
        finally
        {
            process.Kill();
        }
    }
}
