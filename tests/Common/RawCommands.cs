using NvmeTarget.Initiator;

namespace NvmeTarget.Tests.Common;

/// <summary>Commands and statuses as numbers from the specifications.</summary>
internal static class RawCommands
{
    public const uint AllNamespaces = 0xFFFF_FFFF;

    public static Command Raw(byte opcode, uint nsid = 0, uint cdw10 = 0, uint cdw11 = 0, uint cdw12 = 0, uint cdw13 = 0, uint cdw14 = 0, uint cdw15 = 0) => new()
    {
        Opcode = opcode,
        NamespaceId = nsid,
        Dword10 = cdw10,
        Dword11 = cdw11,
        Dword12 = cdw12,
        Dword13 = cdw13,
        Dword14 = cdw14,
        Dword15 = cdw15,
    };

    /// <summary>The Status Code Type in bits 10:8 and the Status Code in bits 7:0.</summary>
    public static int Code(this CompletionEntry entry) => entry.StatusField >> 1 & 0x7FF;

    public static async Task<int> AdminCodeAsync(this NvmeHost host, Command command, Memory<byte> data = default) =>
        (await host.AdminAsync(command, data)).Code();

    public static async Task<int> IoCodeAsync(this NvmeHost host, Command command, Memory<byte> data = default) =>
        (await host.IoAsync(command, data)).Code();

    public static Task<byte[]> SmartAsync(this NvmeHost host) => host.GetLogPageAsync((LogId)0x02, 512);

    /// <summary>Dword 0 of the next asynchronous event.</summary>
    public static async Task<uint> EventAsync(this NvmeHost host) => (await host.NextEventAsync().WaitAsync(Rig.Patience)).Dword0;

    /// <returns>The NSID of the new namespace, which is attached to the host unless it is told otherwise.</returns>
    public static async Task<uint> CreateNamespaceAsync(this NvmeHost host, ulong blocks, bool isShared = true, byte format = 0, bool attach = true, uint anaGroup = 0)
    {
        byte[] data = new byte[4096].Put(0, 8, blocks).Put(8, 8, blocks).Put(26, 1, format).Put(30, 1, isShared ? 1u : 0).Put(92, 4, anaGroup);
        var created = await host.AdminAsync(Raw(0x0D), data);
        Assert.Equal(0, created.Code());
        if (attach)
        {
            Assert.Equal(0, await host.AttachAsync(created.Dword0, host.ControllerId));
        }

        return created.Dword0;
    }

    public static Task<int> DeleteNamespaceAsync(this NvmeHost host, uint nsid) => host.AdminCodeAsync(Raw(0x0D, nsid, cdw10: 1));

    public static Task<int> AttachAsync(this NvmeHost host, uint nsid, params ushort[] controllers) =>
        host.AdminCodeAsync(Raw(0x15, nsid, cdw10: 0), ControllerList(controllers));

    public static Task<int> DetachAsync(this NvmeHost host, uint nsid, params ushort[] controllers) =>
        host.AdminCodeAsync(Raw(0x15, nsid, cdw10: 1), ControllerList(controllers));

    private static byte[] ControllerList(ushort[] controllers)
    {
        byte[] list = new byte[4096].Put(0, 2, (ulong)controllers.Length);
        foreach (var (index, id) in controllers.Index())
        {
            list.Put(2 + 2 * index, 2, id);
        }

        return list;
    }
}
