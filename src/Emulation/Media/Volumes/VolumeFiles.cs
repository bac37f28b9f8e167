using System.Globalization;
using NvmeTarget.Emulation.Ftl;
using NvmeTarget.Emulation.Media.Files;

namespace NvmeTarget.Emulation.Media;

/// <summary>The map and the data of one volume, and how to read them. Stripe locks guard both.</summary>
internal sealed class VolumeFiles : IDisposable
{
    public const string Prefix = "volume-";

    /// <exception cref="Persistence.DriveFolderException">A file is missing, damaged or cannot be made.</exception>
    public VolumeFiles(HostDisk disk, string directory, VolumeRecord record, FileUse use)
    {
        var layout = record.Layout;
        Codec = new UnitCodec(record.Id, layout);
        long units = Codec.UnitOf(layout.Blocks - 1) + 1;
        string[] paths = PathsOf(directory, record.Id);
        Map = new UnitMap(disk, paths[0], use, record.Id, record.Slot, units, Codec.MetadataPerUnit, layout.Prefill.Kind != PrefillKind.None);
        try
        {
            Payload = new PayloadFile(disk, paths[1], units, use);
        }
        catch
        {
            Map.Dispose();
            throw;
        }
    }

    public ulong Id => Map.VolumeId;

    public UnitCodec Codec { get; }

    public UnitMap Map { get; }

    public PayloadFile Payload { get; }

    /// <summary>Set while every stripe is locked. From then on commands must not touch the files.</summary>
    public bool IsClosed { get; set; }

    public static string[] PathsOf(string directory, ulong id)
    {
        string stem = Path.Combine(directory, Prefix + id.ToString(CultureInfo.InvariantCulture));
        return [stem + ".map", stem + ".data"];
    }

    /// <summary>Starts loading the unit's row of the map.</summary>
    public unsafe void PrefetchRow(long unit) => MemoryHints.Prefetch(Map.RowAddress(unit));

    public void Dispose()
    {
        Map.Dispose();
        Payload.Dispose();
    }
}
