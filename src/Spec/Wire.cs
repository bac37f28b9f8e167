using System.Runtime.InteropServices;
using System.Text;

namespace NvmeTarget.Spec;

/// <summary>Converts wire structures and their text fields to and from bytes.</summary>
public static class Wire
{
    public static byte[] ToBytes<T>(in T structure) where T : unmanaged =>
        MemoryMarshal.AsBytes(new ReadOnlySpan<T>(in structure)).ToArray();

    /// <summary>Reads a structure, taking the bytes that <paramref name="bytes"/> lacks as zeros.</summary>
    public static T Read<T>(ReadOnlySpan<byte> bytes) where T : unmanaged
    {
        T structure = default;
        CopyPadded(bytes, MemoryMarshal.AsBytes(new Span<T>(ref structure)));
        return structure;
    }

    /// <summary>Fills <paramref name="destination"/> with as much of the source as fits, then with zeros.</summary>
    public static void CopyPadded(ReadOnlySpan<byte> source, Span<byte> destination)
    {
        int length = Math.Min(source.Length, destination.Length);
        source[..length].CopyTo(destination);
        destination[length..].Clear();
    }

    /// <summary>Writes an ASCII field: left justified and padded with spaces (NVMe 1.4, section 1.5).</summary>
    public static void WriteAscii(Span<byte> field, string text)
    {
        field.Fill((byte)' ');
        Encoding.ASCII.GetBytes(text.AsSpan(0, Math.Min(text.Length, field.Length)), field);
    }

    /// <summary>Writes a NUL-terminated UTF-8 field, such as an NQN.</summary>
    public static void WriteUtf8(Span<byte> field, string text)
    {
        field.Clear();
        Encoding.UTF8.GetBytes(text, field[..^1]);
    }

    /// <summary>Reads a text field that is padded with spaces or ends at a NUL.</summary>
    public static string ReadText(ReadOnlySpan<byte> field)
    {
        int end = field.IndexOf((byte)0);
        return Encoding.UTF8.GetString(end < 0 ? field : field[..end]).TrimEnd(' ');
    }
}
