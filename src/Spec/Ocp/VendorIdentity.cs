namespace NvmeTarget.Spec.Ocp;

/// <summary>What this drive puts in the vendor-specific bytes of Identify Controller: the ASCII text "HW " and its revision.</summary>
internal static class VendorIdentity
{
    private const int Offset = 3072;
    private const int Length = 8;
    private const string Prefix = "HW ";

    public static void WriteRevision(Span<byte> identify, byte revision) =>
        Wire.WriteAscii(identify.Slice(Offset, Length), Prefix + HardwareRevisionLog.Text(revision));

    /// <summary>Null for another vendor's drive.</summary>
    public static string? ReadRevision(ReadOnlySpan<byte> identify) =>
        Wire.ReadText(identify.Slice(Offset, Length)) is var text && text.StartsWith(Prefix, StringComparison.Ordinal) ? text[Prefix.Length..] : null;
}
