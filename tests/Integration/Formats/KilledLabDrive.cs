using NvmeTarget.Initiator;
using NvmeTarget.Tests.Integration.Support;
using static NvmeTarget.Tests.Common.LabCommands;

namespace NvmeTarget.Tests.Integration.Formats;

/// <summary>Every type of namespace, new firmware, a saved feature and a reservation, left to recovery by a kill.</summary>
internal sealed class KilledLabDrive : ISampleDrive
{
    private const uint Zones = 2, Keys = 3, Protected = 4;
    private const uint Save = 1u << 31, TemperatureThreshold = 0x04, Kelvin = 340;
    private const uint InsertAndCheckProtection = 0b1100u << 26;
    private const ulong ReservationKey = 0xC0FFEE;

    private static readonly byte[] Data = Bytes.Pattern(3 * 4096);

    public string Config => """
        {
          "profile": "lab",
          "capacity": "64MiB",
          "durability": "host",
          "identity": { "serialNumber": "SAMPLE-LAB" },
          "namespaces": [
            { "size": "4MiB" },
            { "size": "8MiB", "commandSet": "zoned", "settings": { "zoneSize": "512KiB" } },
            { "size": "2MiB", "commandSet": "key-value" },
            { "size": "1MiB", "blockSize": 512, "settings": { "protection": 1 } }
          ]
        }
        """;

    public async Task FillAsync(DaemonProcess daemon, NvmeHost host, string folder)
    {
        string image = folder + ".firmware";
        await Cli.RunAsync("firmware", "make", "--data-dir", folder, "--revision", "2.0", "--security-version", "2", "--output", image);
        Assert.Equal(0, await host.UpdateAsync(await File.ReadAllBytesAsync(image)));
        Assert.Equal(0, await host.AdminCodeAsync(Raw(0x09, cdw10: Save | TemperatureThreshold, cdw11: Kelvin)));
        await host.WriteAsync(255, Data);
        await host.DeallocateAsync(256, 1);
        Assert.Equal(0, await host.IoCodeAsync(OnBlocks(0x04, 300, 1))); // Write Uncorrectable
        Assert.Equal(0, await host.IoCodeAsync(OnBlocks(0x7D, 128, 3, Zones), Data)); // Zone Append
        Assert.Equal(0, await host.ZoneSendAsync(256, action: 2, Zones)); // Finish
        Assert.Equal(0, await host.StoreAsync("key", Data[..1000], nsid: Keys));
        Assert.Equal(0, await host.IoCodeAsync(OnBlocks(0x01, 0, 2, Protected, InsertAndCheckProtection), Data.AsMemory(0, 1024)));
        Assert.Equal(0, await host.IoCodeAsync(Raw(0x0D, 1, cdw10: 3u << 30), new byte[16].Put(8, 8, ReservationKey))); // Register, with PTPL
        await daemon.KillAsync();
    }

    public async Task CheckAsync(NvmeHost host)
    {
        Assert.Equal("SAMPLE-LAB", (await host.IdentifyAsync((IdentifyKind)0x01)).Ascii(4, 20).TrimEnd());
        Assert.Equal("2.0", await host.RevisionAsync());
        Assert.Equal(Kelvin, (await host.AdminAsync(Raw(0x0A, cdw10: TemperatureThreshold))).Dword0);
        byte[] smart = await host.SmartAsync();
        Assert.Equal((2ul, 1ul), (smart.U64(112), smart.U64(144))); // Power Cycles, Unsafe Shutdowns

        byte[] trimmed = [.. Data.AsSpan(0, 4096), .. new byte[4096], .. Data.AsSpan(8192)];
        Assert.Equal(trimmed, await host.ReadAsync(255, 3));
        Assert.Equal(0x281, await host.IoCodeAsync(OnBlocks(0x02, 300, 1), new byte[4096]));
        Assert.Equal((0x4, 131ul), await host.ZoneAsync(128, Zones));
        Assert.Equal(0xE, (await host.ZoneAsync(256, Zones)).State);
        Assert.Equal(Data, await host.ReadAsync(128, 3, Zones));
        Assert.Equal(Data[..1000], await host.RetrieveAsync("key", Keys));

        byte[] guarded = new byte[1024], report = new byte[4096];
        Assert.Equal(0, await host.IoCodeAsync(OnBlocks(0x02, 0, 2, Protected, InsertAndCheckProtection), guarded));
        Assert.Equal(Data[..1024], guarded);
        Assert.Equal(0, await host.IoCodeAsync(Raw(0x0E, 1, cdw10: 1023, cdw11: 1), report)); // Reservation Report, extended
        Assert.Equal((1, ReservationKey), (report.U16(5), report.U64(64 + 8)));
    }
}
