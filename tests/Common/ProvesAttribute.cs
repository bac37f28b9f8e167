namespace NvmeTarget.Tests.Common;

/// <summary>
/// Names the OCP requirements that a test proves. A bare ID is the datacenter specification's; the prefix
/// <c>boot:</c> marks the boot specification's.
/// </summary>
[AttributeUsage(AttributeTargets.Method, AllowMultiple = true)]
public sealed class ProvesAttribute(params string[] requirements) : Attribute
{
    public IReadOnlyList<string> Requirements { get; } = requirements;

    /// <summary>The outside software whose verdict the test takes, if any.</summary>
    public string? Judge { get; init; }
}
