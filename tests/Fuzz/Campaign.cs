using System.Diagnostics;
using NvmeTarget.Tests.Unit.Fuzzing;

namespace NvmeTarget.Tests.Fuzz;

/// <summary>Mutates a corpus that grows by every input that reaches new code, until the time is up or an input fails.</summary>
internal sealed class Campaign(FuzzTarget target, IReadOnlyList<byte[]> seeds)
{
    private static readonly TimeSpan HangTime = TimeSpan.FromSeconds(60);
    private static readonly TimeSpan ReportPeriod = TimeSpan.FromSeconds(10);

    private readonly List<byte[]> _corpus = [.. seeds];
    private readonly Mutator _mutator = new(Random.Shared.Next());
    private long _runs;

    /// <summary>Returns the exit status.</summary>
    public async Task<int> RunAsync(TimeSpan duration)
    {
        var clock = Stopwatch.StartNew();
        for (TimeSpan reportAt = TimeSpan.Zero; clock.Elapsed < duration; _runs++)
        {
            bool isSeed = _runs < seeds.Count;
            byte[] input = isSeed ? seeds[(int)_runs] : _mutator.Next(_corpus);
            if (!await SurvivesAsync(input))
            {
                return 1;
            }

            if (Coverage.TakeNews() && !isSeed)
            {
                _corpus.Add(input);
            }

            if (!isSeed && clock.Elapsed >= reportAt)
            {
                Report(clock.Elapsed);
                reportAt = clock.Elapsed + ReportPeriod;
            }
        }

        Report(clock.Elapsed);
        return 0;
    }

    private async Task<bool> SurvivesAsync(byte[] input)
    {
        try
        {
            await Task.Run(() => target.RunAsync([.. input])).WaitAsync(HangTime);
            return true;
        }
        catch (Exception finding)
        {
            string path = Path.GetFullPath($"{target.Name}.finding");
            await File.WriteAllBytesAsync(path, input);
            Console.WriteLine($"{finding}\nRun {_runs} failed. Its input is in {path}");
            return false;
        }
    }

    private void Report(TimeSpan elapsed) =>
        Console.WriteLine($"{target.Name}: {elapsed.TotalSeconds:F0} s, {_runs} runs, {Coverage.Edges} edges, {_corpus.Count} inputs kept");
}
