using System.Text;

namespace NvmeTarget.Spec.Fabrics;

/// <summary>NVMe Qualified Names (NVMe 1.4, section 7.9).</summary>
internal static class QualifiedName
{
    public const string Discovery = "nqn.2014-08.org.nvmexpress.discovery";
    public const string UuidPrefix = "nqn.2014-08.org.nvmexpress:uuid:";
    public const int MaxBytes = 223;

    /// <summary>
    /// Whether a name fits its field and is safe to log. The "nqn.yyyy-mm" form is not demanded, because Linux does not demand
    /// it and names such as "blktests-subsystem-1" are in use.
    /// </summary>
    public static bool IsUsable(string name) =>
        name.Length > 0 && Encoding.UTF8.GetByteCount(name) <= MaxBytes &&
        !name.Any(letter => char.IsControl(letter) || char.IsWhiteSpace(letter) || letter == Rune.ReplacementChar.Value);
}
