using Fastenshtein;

namespace NvmeTarget.Target.CommandLine;

/// <summary>Matches the names that people type to the names that exist.</summary>
internal static class Spelling
{
    private const int LikelyTypos = 2;
    private const int LongestCompared = 100;

    /// <summary>Whether two names differ only in letter case, hyphens and underscores.</summary>
    public static bool Same(string one, string other) => Fold(one) == Fold(other);

    public static string? Nearest(string typed, IEnumerable<string> known) => known.MinBy(name => Distance(typed, name));

    /// <summary>The nearest name, if it is near enough to be what was meant. Most of a short word must stay: "off" is no slip for "on".</summary>
    public static string? Likely(string typed, IEnumerable<string> known) =>
        Nearest(typed, known) is { } nearest && Distance(typed, nearest) <= Math.Min(LikelyTypos, Fold(typed).Length / 2) ? nearest : null;

    private static int Distance(string typed, string name) =>
        Levenshtein.Distance(Fold(typed[..Math.Min(typed.Length, LongestCompared)]), Fold(name));

    private static string Fold(string name) => name.Trim().Replace("-", "").Replace("_", "").ToLowerInvariant();
}
