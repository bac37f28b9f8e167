using System.Globalization;
using System.Text;
using NvmeTarget.Emulation.Persistence;

namespace NvmeTarget.Emulation.Security;

/// <summary>
/// What is printed on a drive (LABL-1). The copy in the drive's folder stands for the sticker: it is the only place that
/// has the PSID, and the drive never reads it.
/// </summary>
/// <param name="Psid">Null if the label file is gone, or the drive has no Opal.</param>
internal sealed record DriveLabel(string ModelNumber, string SerialNumber, string Capacity, string ProductionDate, string? Psid)
{
    public const string FileName = "label";
    public const string Heading = "STORAGE DEVICE"; // LABL-6
    public const string HardwareRevision = "1.0";

    private const string PsidField = "PSID";

    public IEnumerable<string> Lines =>
    [
        Heading,
        $"Model Number: {ModelNumber}",
        $"Serial Number: {SerialNumber}",
        $"Capacity: {Capacity}",
        $"HW Revision: {HardwareRevision}",
        $"Production Date: {ProductionDate}",
        .. Psid is null ? [] : new[] { $"{PsidField}: {Psid}" },
    ];

    public static DriveLabel Of(Superblock drive, string? psid) => new(
        drive.Identity.ModelNumber,
        drive.Identity.SerialNumber,
        Emulation.Capacity.Format(drive.CapacityBytes),
        drive.CreatedAt.ToString("ddMMyyyy", CultureInfo.InvariantCulture),
        psid);

    /// <summary>Takes no lock, so it works while the drive is being served.</summary>
    /// <exception cref="DriveFolderException">The folder holds no drive, or its superblock or label is damaged.</exception>
    public static DriveLabel Read(string directory)
    {
        string superblock = Path.Combine(directory, "superblock"), label = Path.Combine(directory, FileName);
        if (!File.Exists(superblock))
        {
            throw new DriveFolderException($"{directory} holds no drive; give the --data-dir that the drive was served from.");
        }

        return Of(StateFile.ReadJson(superblock, CoreJson.Default.Superblock, Superblock.FormatVersion), File.Exists(label) ? ReadPsid(label) : null);
    }

    /// <returns>The file's path.</returns>
    public string Save(string directory)
    {
        string path = Path.Combine(directory, FileName);
        var options = new FileStreamOptions { Mode = FileMode.Create, Access = FileAccess.Write };
        if (!OperatingSystem.IsWindows())
        {
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        }

        using var file = new FileStream(path, options);
        file.Write(Encoding.ASCII.GetBytes(string.Join('\n', Lines) + '\n'));
        file.Flush(flushToDisk: true);
        return path;
    }

    private static string ReadPsid(string path) =>
        File.ReadLines(path).Select(line => line.Split(": ")).LastOrDefault(parts => parts[0] == PsidField) is [_, { Length: PsidDigest.PsidLength } psid]
        && psid.All(char.IsAsciiLetterOrDigit)
            ? psid
            : throw new DriveFolderException($"{path} has no line with a PSID; restore it from a copy, or remove it.");
}
