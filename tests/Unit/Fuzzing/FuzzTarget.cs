namespace NvmeTarget.Tests.Unit.Fuzzing;

/// <summary>
/// A parser to feed with mutated input. Every subclass in this assembly is run briefly by <c>dotnet test</c>, and can be run
/// under coverage guidance by tests/Fuzz.
/// </summary>
public abstract class FuzzTarget : IAsyncDisposable
{
    public static IEnumerable<FuzzTarget> All => typeof(FuzzTarget).Assembly.GetTypes()
        .Where(type => type.IsSubclassOf(typeof(FuzzTarget)) && !type.IsAbstract)
        .Select(type => (FuzzTarget)Activator.CreateInstance(type)!)
        .OrderBy(target => target.Name, StringComparer.Ordinal);

    public abstract string Name { get; }

    /// <summary>How many inputs the test suite tries: about half a second's worth.</summary>
    public virtual int QuickRuns => 1000;

    /// <summary>Sets up whatever the runs share, which the constructor must not, and returns valid inputs to start from.</summary>
    public abstract Task<IReadOnlyList<byte[]>> StartAsync();

    /// <summary>Swallows the refusals that the parser promises. Any other exception, or a hang, is a finding.</summary>
    public abstract Task RunAsync(byte[] input);

    public async ValueTask DisposeAsync()
    {
        await StopAsync();
        GC.SuppressFinalize(this);
    }

    /// <summary>Undoes <see cref="StartAsync"/>.</summary>
    protected virtual Task StopAsync() => Task.CompletedTask;
}
