namespace NvmeTarget.Tests.Unit.Fuzzing;

public class SeededFuzzTests
{
    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    public static TheoryData<string> Names => [.. FuzzTarget.All.Select(target => target.Name)];

    [Theory, MemberData(nameof(Names))]
    public async Task MutatedInput_IsAcceptedOrRefused_AndNothingElse(string name)
    {
        await using FuzzTarget target = FuzzTarget.All.Single(candidate => candidate.Name == name);
        IReadOnlyList<byte[]> seeds = await target.StartAsync();
        var mutator = new Mutator(seed: 1);

        foreach (byte[] input in seeds.Concat(Enumerable.Range(0, target.QuickRuns).Select(_ => mutator.Next(seeds))))
        {
            if (await Record.ExceptionAsync(() => target.RunAsync([.. input]).WaitAsync(Patience)) is { } finding)
            {
                string path = Path.Combine(Path.GetTempPath(), $"nvme-target-{name}.finding");
                await File.WriteAllBytesAsync(path, input);
                Assert.Fail($"Replay with: dotnet run --project tests/Fuzz -- {name} {path}\n{finding}");
            }
        }
    }
}
