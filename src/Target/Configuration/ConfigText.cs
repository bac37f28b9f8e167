using System.Text;

namespace NvmeTarget.Target.Configuration;

/// <summary>Turns a text file, however an editor saved it, into UTF-8 without a byte-order mark.</summary>
internal static class ConfigText
{
    private const char EndOfFileMark = '\x1A';

    /// <exception cref="DecoderFallbackException">The bytes are not Unicode text.</exception>
    public static byte[] ToUtf8(ReadOnlySpan<byte> bytes)
    {
        // JSON begins with an ASCII character, so zero bytes give the encoding away even without a mark (RFC 4627, section 3).
        Encoding encoding = bytes switch
        {
            [0xFF, 0xFE, 0, 0, ..] or [not 0, 0, 0, 0, ..] => new UTF32Encoding(false, false, throwOnInvalidCharacters: true),
            [0, 0, ..] => new UTF32Encoding(true, false, throwOnInvalidCharacters: true),
            [0xFF, 0xFE, ..] or [_, 0, ..] => new UnicodeEncoding(false, false, throwOnInvalidBytes: true),
            [0xFE, 0xFF, ..] or [0, ..] => new UnicodeEncoding(true, false, throwOnInvalidBytes: true),
            _ => new UTF8Encoding(false, throwOnInvalidBytes: true),
        };
        string text = encoding.GetString(bytes).TrimStart('\uFEFF').TrimEnd(EndOfFileMark);
        return Encoding.UTF8.GetBytes(text.Replace("\r\n", "\n").Replace('\r', '\n'));
    }
}
