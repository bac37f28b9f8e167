namespace NvmeTarget.Tests.Integration.Support;

/// <summary>The checkout that the tests were built in.</summary>
internal static class Repository
{
    public static string Root { get; } = FindRoot(new DirectoryInfo(AppContext.BaseDirectory));

    public static string File(string relativePath) => Path.Combine(Root, relativePath);

    private static string FindRoot(DirectoryInfo? folder) => folder switch
    {
        null => throw new InvalidOperationException("The tests must run inside the checkout."),
        _ when Path.Exists(Path.Combine(folder.FullName, "NvmeTarget.sln")) => folder.FullName,
        _ => FindRoot(folder.Parent),
    };
}
