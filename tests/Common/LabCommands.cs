using System.Text;
using NvmeTarget.Initiator;

namespace NvmeTarget.Tests.Common;

/// <summary>The commands of the zoned and key-value command sets, as numbers from their specifications.</summary>
internal static class LabCommands
{
    /// <summary>Any command with a starting block in dwords 10 and 11 and a zero-based count in dword 12.</summary>
    public static Command OnBlocks(byte opcode, ulong lba, int blocks, uint nsid = 1, uint control = 0) =>
        Raw(opcode, nsid, (uint)lba, (uint)(lba >> 32), control | (uint)(blocks - 1));

    public static Task<int> ZoneSendAsync(this NvmeHost host, ulong lba, uint action, uint nsid = 1, byte[]? data = null) =>
        host.IoCodeAsync(Raw(0x79, nsid, (uint)lba, cdw13: action), data);

    public static async Task<byte[]> ZoneReportAsync(this NvmeHost host, ulong lba = 0, int length = 4096, uint cdw13 = 0, uint nsid = 1)
    {
        byte[] report = new byte[length];
        Assert.Equal(0, await host.IoCodeAsync(Raw(0x7A, nsid, (uint)lba, cdw12: (uint)length / 4 - 1, cdw13: cdw13), report));
        return report;
    }

    public static async Task<(int State, ulong WritePointer)> ZoneAsync(this NvmeHost host, ulong lba, uint nsid = 1)
    {
        byte[] report = await host.ZoneReportAsync(lba, 128, nsid: nsid);
        return (report[65] >> 4, report.U64(64 + 24));
    }

    public static Command OnKey(byte opcode, string key, int size = 0, uint options = 0, uint nsid = 1)
    {
        byte[] bytes = Encoding.ASCII.GetBytes(key.PadRight(16, '\0'));
        var command = Raw(opcode, nsid, (uint)size, options << 8 | (uint)key.Length, cdw14: bytes.U32(8), cdw15: bytes.U32(12));
        (command.Dword2, command.Dword3) = (bytes.U32(0), bytes.U32(4));
        return command;
    }

    public static Task<int> StoreAsync(this NvmeHost host, string key, byte[] value, uint options = 0, uint nsid = 1) =>
        host.IoCodeAsync(OnKey(0x01, key, value.Length, options, nsid), value);

    /// <returns>Null if the key does not exist.</returns>
    public static async Task<byte[]?> RetrieveAsync(this NvmeHost host, string key, uint nsid = 1, int room = 256 << 10)
    {
        byte[] buffer = new byte[room];
        var reply = await host.IoAsync(OnKey(0x02, key, room, nsid: nsid), buffer);
        Assert.Contains(reply.Code(), new[] { 0, 0x087 });
        return reply.Code() == 0 ? buffer[..(int)reply.Dword0] : null;
    }
}
