using NvmeTarget.Tests.Fuzz;
using NvmeTarget.Tests.Unit.Fuzzing;

Coverage.Attach();
if (args is not [var name, var amount] || FuzzTarget.All.FirstOrDefault(candidate => candidate.Name == name) is not { } target)
{
    Console.Error.WriteLine("usage: TARGET SECONDS to fuzz, or TARGET FILE to replay a finding");
    Console.Error.WriteLine($"targets: {string.Join(", ", FuzzTarget.All.Select(known => known.Name))}");
    return 2;
}

bool isReplay = !int.TryParse(amount, out int seconds);
if (!isReplay && !InstrumentedCopy.IsRunning)
{
    return await InstrumentedCopy.RunAsync(args);
}

await using (target)
{
    IReadOnlyList<byte[]> seeds = await target.StartAsync();
    if (!isReplay)
    {
        return await new Campaign(target, seeds).RunAsync(TimeSpan.FromSeconds(seconds));
    }

    await target.RunAsync(await File.ReadAllBytesAsync(amount));
    Console.WriteLine("The input causes no failure.");
    return 0;
}
