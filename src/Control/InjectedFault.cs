using System.Net;

namespace NvmeTarget.Control;

/// <summary>A rule that is in force until this is disposed.</summary>
public sealed class InjectedFault : IAsyncDisposable
{
    private readonly DriveControls _drive;

    internal InjectedFault(DriveControls drive, string name) => (_drive, Name) = (drive, name);

    public string Name { get; }

    /// <summary>How many commands the rule has struck so far.</summary>
    public async Task<long> GetHitsAsync() => (await _drive.CallAsync(Operations.GetFault, new(Name)).ConfigureAwait(false)).Hits;

    public async ValueTask DisposeAsync()
    {
        try
        {
            await _drive.RemoveFaultAsync(Name).ConfigureAwait(false);
        }
        catch (ControlException refusal) when (refusal.Status == HttpStatusCode.NotFound)
        {
            // The test has already removed it, or cleared all rules.
        }
    }
}
