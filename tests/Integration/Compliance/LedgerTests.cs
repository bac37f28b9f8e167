using System.Text.RegularExpressions;
using NvmeTarget.Emulation.Compliance;
using NvmeTarget.Emulation.Profiles;
using NvmeTarget.Tests.Integration.Support;

namespace NvmeTarget.Tests.Integration.Compliance;

/// <summary>Holds the ledger against the tests, and docs/compliance.md against the ledger.</summary>
public sealed partial class LedgerTests
{
    [Fact]
    public void EachMetRequirement_IsNamedByATest()
    {
        var named = Directory.EnumerateFiles(Repository.File("tests"), "*", SearchOption.AllDirectories)
            .Where(path => Path.GetExtension(path) is ".cs" or ".sh" && !path.Contains("/obj/") && !path.Contains("/Linux/extra/"))
            .SelectMany(path => Claim().Matches(File.ReadAllText(path)))
            .SelectMany(claim => claim.Groups["id"].Captures.Select(id => id.Value))
            .ToHashSet();
        var met = Ledger.All.Where(row => row.Standing == Standing.Met).Select(row => row.Specification == Specification.Boot ? $"boot:{row.Id}" : row.Id);

        Assert.Empty(met.Except(named));
    }

    [Fact]
    public void EachRow_IsUniqueAndComplete()
    {
        Assert.Distinct(Ledger.All.Select(row => (row.Specification, row.Id)));
        Assert.All(Ledger.All, row => Assert.True(row.Id.Length <= 16 && (row.Standing == Standing.Met || row.Reason != ""), row.Id));
        Assert.Empty(Ledger.All.SelectMany(row => row.Needs).Select(need => need.Split('.')[0]).Except([Ledger.EncryptionNeed, .. PartCatalog.Sections]));
    }

    [Fact]
    public void CompliancePage_IsWhatTheLedgerGenerates()
    {
        string path = Repository.File("docs/compliance.md");
        if (Environment.GetEnvironmentVariable("UPDATE_COMPLIANCE") == "1")
        {
            File.WriteAllText(path, CompliancePage.Write());
        }

        Assert.True(CompliancePage.Write() == File.ReadAllText(path), "docs/compliance.md is stale; run this test with UPDATE_COMPLIANCE=1.");
    }

    [GeneratedRegex("""(\[|, )Proves\((\s*"(?<id>[^"]+)",?)+\s*\)|^[ \t]*# proves:( +(?<id>\S+))+""", RegexOptions.Multiline)]
    private static partial Regex Claim();
}
