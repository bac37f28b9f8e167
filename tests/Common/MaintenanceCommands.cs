using NvmeTarget.Initiator;

namespace NvmeTarget.Tests.Common;

/// <summary>Firmware, format, sanitize and the debug logs, as numbers from the specifications.</summary>
internal static class MaintenanceCommands
{
    public const uint BlockErase = 2;
    public const uint Overwrite = 3;
    public const uint CryptoErase = 4;
    public const uint NoDeallocate = 1 << 9;

    public static Task<int> DownloadPieceAsync(this NvmeHost host, int offset, byte[] piece) =>
        host.AdminCodeAsync(Raw(0x11, cdw10: (uint)piece.Length / 4 - 1, cdw11: (uint)offset / 4), piece);

    public static async Task DownloadAsync(this NvmeHost host, byte[] image, int pieceSize = 128 << 10)
    {
        foreach (var (index, piece) in image.Chunk(pieceSize).Index())
        {
            Assert.Equal(0, await host.DownloadPieceAsync(index * pieceSize, piece));
        }
    }

    public static Task<int> CommitAsync(this NvmeHost host, uint action, uint slot) => host.AdminCodeAsync(Raw(0x10, cdw10: action << 3 | slot));

    public static async Task<int> UpdateAsync(this NvmeHost host, byte[] image, uint action = 3, uint slot = 2)
    {
        await host.DownloadAsync(image);
        return await host.CommitAsync(action, slot);
    }

    public static async Task<string> RevisionAsync(this NvmeHost host) => (await host.IdentifyAsync((IdentifyKind)0x01)).Ascii(64, 8).TrimEnd(' ');

    public static Task<byte[]> SlotLogAsync(this NvmeHost host) => host.GetLogPageAsync((LogId)0x03, 512);

    public static Task<int> FormatAsync(this NvmeHost host, uint nsid = 1, uint format = 0, uint secureErase = 0) =>
        host.AdminCodeAsync(Raw(0x80, nsid, cdw10: secureErase << 9 | format));

    public static Task<int> StartSanitizeAsync(this NvmeHost host, uint cdw10, uint pattern = 0) => host.AdminCodeAsync(Raw(0x84, cdw10: cdw10, cdw11: pattern));

    public static Task<byte[]> SanitizeLogAsync(this NvmeHost host) => host.GetLogPageAsync((LogId)0x81, 512, retainEvent: true);

    /// <returns>SSTAT, once it no longer says that an operation is in progress.</returns>
    public static async Task<int> SanitizeEndAsync(this NvmeHost host)
    {
        int status = 0;
        await Rig.UntilAsync(async () => ((status = (await host.SanitizeLogAsync()).U16(2)) & 7) != 2);
        return status;
    }

    /// <inheritdoc cref="SanitizeEndAsync"/>
    public static async Task<int> SanitizeAsync(this NvmeHost host, uint cdw10, uint pattern = 0)
    {
        Assert.Equal(0, await host.StartSanitizeAsync(cdw10, pattern));
        return await host.SanitizeEndAsync();
    }

    /// <summary>A whole telemetry log, 07h or 08h, with its event retained.</summary>
    public static async Task<byte[]> TelemetryAsync(this NvmeHost host, byte log = 0x07, bool create = true)
    {
        byte[] header = await host.GetLogPageAsync((LogId)log, 512, specific: (byte)(create && log == 0x07 ? 1 : 0), retainEvent: true);
        return await host.GetLogPageAsync((LogId)log, 512 * (1 + header.U16(12)), retainEvent: true);
    }

    /// <summary>Each event of the persistent event log with its 24-byte header, newest first.</summary>
    public static async Task<List<byte[]>> PersistentEventsAsync(this NvmeHost host)
    {
        byte[] header = await host.GetLogPageAsync((LogId)0x0D, 512, specific: 1);
        byte[] page = await host.GetLogPageAsync((LogId)0x0D, (int)header.U64(8));
        await host.GetLogPageAsync((LogId)0x0D, 512, specific: 2);
        var events = new List<byte[]>();
        for (int offset = 512; events.Count < page.U32(4); offset += events[^1].Length)
        {
            events.Add(page[offset..(offset + page[offset + 2] + 3 + page.U16(offset + 22))]);
        }

        return events;
    }
}
