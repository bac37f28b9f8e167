using System.Diagnostics;
using System.Globalization;

namespace NvmeTarget.Bench.Harness;

internal static class Report
{
    public static double Median(this IEnumerable<double> samples)
    {
        double[] sorted = [.. samples.Order()];
        return (sorted[(sorted.Length - 1) / 2] + sorted[sorted.Length / 2]) / 2;
    }

    public static string Thousands(double count) => $"{count / 1000:F1}";

    /// <summary>A line of <c>/proc/PID/status</c> that counts memory, such as <c>RssAnon</c>.</summary>
    public static double MemoryMegabytes(this Process process, string kind)
    {
        string line = File.ReadLines($"/proc/{process.Id}/status").First(line => line.StartsWith($"{kind}:", StringComparison.Ordinal));
        return double.Parse(line.AsSpan()[(kind.Length + 1)..^"kB".Length], CultureInfo.InvariantCulture) * 1024 / 1e6;
    }

    public static TimeSpan CpuTime(this Process process)
    {
        process.Refresh();
        return process.TotalProcessorTime;
    }

    /// <summary>Progress goes to standard error, so that standard output is only the tables.</summary>
    public static void Progress(string line) => Console.Error.WriteLine(line);

    public static void Table(string[] header, IEnumerable<string[]> rows)
    {
        List<string[]> lines = [header, .. rows];
        int[] widths = [.. header.Select((_, column) => lines.Max(line => line[column].Length))];
        lines.Insert(1, [.. widths.Select(width => new string('-', width))]);
        Console.WriteLine();
        foreach (string[] line in lines)
        {
            Console.WriteLine($"| {string.Join(" | ", line.Select((cell, column) => cell.PadRight(widths[column])))} |");
        }
    }

    /// <summary>The disk space that a folder takes, which for sparse files is less than their length.</summary>
    public static async Task<double> DiskMebibytesAsync(string folder)
    {
        var usage = await Cli.RunAsync(new ProcessStartInfo("du", ["--summarize", "--block-size=1", folder]));
        return double.Parse(usage.Output.Split('\t')[0], CultureInfo.InvariantCulture) / (1 << 20);
    }

    /// <summary>Leaves a process alone for a while, and says how much memory it then holds and how much CPU it used.</summary>
    public static async Task<(double ResidentMegabytes, double PercentOfCore)> IdleAsync(Process process, TimeSpan watch)
    {
        // The first moments belong to start-up: the JIT compiler is still promoting the methods that it called.
        await Task.Delay(TimeSpan.FromSeconds(1));
        var before = process.CpuTime();
        await Task.Delay(watch);
        return (process.MemoryMegabytes("VmRSS"), 100 * (process.CpuTime() - before) / watch);
    }
}
