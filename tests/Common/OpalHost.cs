using System.Globalization;
using System.Text;
using System.Text.RegularExpressions;
using NvmeTarget.Initiator;
using static System.Buffers.Binary.BinaryPrimitives;

namespace NvmeTarget.Tests.Common;

/// <summary>
/// A TCG host that shares no code with the drive. Tokens are written as text: <c>[ ]</c> for a list, <c>&lt; &gt;</c> for a
/// named value, decimal integers, bytes as <c>#HEX</c> or <c>"text"</c>, and control tokens by their acronyms.
/// </summary>
internal sealed partial class OpalHost(NvmeHost host, uint extendedComId = 0x1000_0000)
{
    public const string ThisSp = "#0000000000000001", AdminSp = "#0000020500000001", LockingSp = "#0000020500000002";
    public const string Sid = "#0000000900000006", Psid = "#000000090001FF01", Admin1 = "#0000000900010001", Admin2 = "#0000000900010002";
    public const string User1 = "#0000000900030001", User2 = "#0000000900030002";
    public const string SidPin = "#0000000B00000001", MsidPin = "#0000000B00008402", Admin1Pin = "#0000000B00010001";
    public const string User1Pin = "#0000000B00030001", User2Pin = "#0000000B00030002";
    public const string LockingTable = "#0000080200000000", GlobalRange = "#0000080200000001", Range1 = "#0000080200030001", Range2 = "#0000080200030002";
    public const string MbrControl = "#0000080300000001", Mbr = "#0000080400000000", DataStore = "#0000100100000000";
    public const string Get = "#0000000600000016", Set = "#0000000600000017", Authenticate = "#000000060000001C", GenKey = "#0000000600000010";
    public const string Activate = "#0000000600000203", Revert = "#0000000600000202", RevertSp = "#0000000600000011";
    public const string Owner = "the owner's password";
    public const string Locked = "<5 1> <6 1> <7 1> <8 1>", Unlocked = "<7 0> <8 0>";
    public const int NotAuthorized = 0x01, SpBusy = 0x03, InvalidParameter = 0x0C, LockedOut = 0x12, Fail = 0x3F;

    private static readonly Dictionary<string, byte> Controls = new()
    {
        ["["] = 0xF0,
        ["]"] = 0xF1,
        ["<"] = 0xF2,
        [">"] = 0xF3,
        ["CALL"] = 0xF8,
        ["EOD"] = 0xF9,
        ["EOS"] = 0xFA,
        ["ST"] = 0xFB,
        ["ET"] = 0xFC,
    };

    public ushort ComId => (ushort)(extendedComId >> 16);

    public (uint Tper, uint Host) Session { get; set; }

    public static string Ascii(string text) => "#" + Convert.ToHexString(Encoding.ASCII.GetBytes(text));

    public static string Call(string target, string method, string arguments = "") => $"CALL {target} {method} [{arguments}] EOD [0 0 0]";

    public static byte[] Encode(string tokens) => [.. Token().Matches(tokens).Select(match => match.Value).SelectMany(token => token[0] switch
    {
        '#' => Atom(Convert.FromHexString(token[1..])),
        '"' => Atom(Encoding.ASCII.GetBytes(token[1..^1])),
        >= '0' and <= '9' => Atom(ulong.Parse(token, CultureInfo.InvariantCulture)),
        _ => [Controls[token]],
    })];

    public static string Decode(ReadOnlySpan<byte> bytes)
    {
        var text = new StringBuilder();
        while (!bytes.IsEmpty)
        {
            byte first = bytes[0];
            var (header, length, isBytes) = first switch
            {
                < 0x80 or >= 0xF0 => (0, 1, false),
                < 0xC0 => (1, first & 0xF, (first & 0x20) != 0),
                < 0xE0 => (2, ReadUInt16BigEndian(bytes) & 0x7FF, (first & 0x10) != 0),
                _ => (4, ReadInt32BigEndian(bytes) & 0xFF_FFFF, (first & 0x02) != 0),
            };
            var body = bytes.Slice(header, length);
            text.Append(' ').Append(first >= 0xF0 ? Controls.Single(control => control.Value == first).Key
                : isBytes ? "#" + Convert.ToHexString(body)
                : $"{new System.Numerics.BigInteger(body, isUnsigned: true, isBigEndian: true)}");
            bytes = bytes[(header + length)..];
        }

        return text.Replace("[ ", "[").Replace(" ]", "]").Replace("< ", "<").Replace(" >", ">").ToString().Trim();
    }

    public async Task<Status> SendAsync(byte protocol, ushort comId, byte[] data) => (await host.AdminAsync(Security(0x81, protocol, comId, data.Length), data)).Status;

    public async Task<byte[]> ReceiveAsync(byte protocol, ushort comId, int length = 2048, uint namespaceId = 0)
    {
        byte[] data = new byte[length];
        Assert.Equal(Status.Success, (await host.AdminAsync(Security(0x82, protocol, comId, length) with { NamespaceId = namespaceId }, data)).Status);
        return data;
    }

    /// <summary>One descriptor of Level 0 Discovery, with its header.</summary>
    public async Task<byte[]> FeatureAsync(ushort code)
    {
        byte[] page = await ReceiveAsync(1, 1);
        int at = 48;
        while (ReadUInt16BigEndian(page.AsSpan(at)) != code)
        {
            at += 4 + page[at + 3];
        }

        return page[at..(at + 4 + page[at + 3])];
    }

    public byte[] Frame(byte[] payload)
    {
        byte[] packet = new byte[56 + (payload.Length + 3) / 4 * 4];
        WriteUInt32BigEndian(packet.AsSpan(4), extendedComId);
        WriteInt32BigEndian(packet.AsSpan(16), packet.Length - 20);
        WriteUInt32BigEndian(packet.AsSpan(20), Session.Tper);
        WriteUInt32BigEndian(packet.AsSpan(24), Session.Host);
        WriteInt32BigEndian(packet.AsSpan(40), packet.Length - 44);
        WriteInt32BigEndian(packet.AsSpan(52), payload.Length);
        payload.CopyTo(packet, 56);
        return packet;
    }

    /// <returns>The reply's tokens, or nothing if the drive discarded the packet.</returns>
    public async Task<string> ExchangeAsync(byte[] packet)
    {
        Assert.Equal(Status.Success, await SendAsync(1, ComId, packet));
        byte[] reply = await ReceiveAsync(1, ComId, length: 8192);
        return Decode(reply.AsSpan(56, ReadInt32BigEndian(reply.AsSpan(52))));
    }

    public Task<string> ExchangeAsync(string tokens) => ExchangeAsync(Frame(Encode(tokens)));

    /// <returns>The method's status.</returns>
    public async Task<int> TryAsync(string target, string method, string arguments = "") => Split(await ExchangeAsync(Call(target, method, arguments))).Status;

    /// <returns>The results of a method that must succeed.</returns>
    public async Task<string> CallAsync(string target, string method, string arguments = "")
    {
        var (results, status) = Split(await ExchangeAsync(Call(target, method, arguments)));
        Assert.Equal(0, status);
        return results;
    }

    public Task<int> TrySetAsync(string row, string cells) => TryAsync(row, Set, $"<1 [{cells}]>");

    public Task SetAsync(string row, string cells) => CallAsync(row, Set, $"<1 [{cells}]>");

    public Task SetPinAsync(string row, string pin) => SetAsync(row, $"<3 {Ascii(pin)}>");

    public async Task<string> GetAsync(string row, int column) => (await CallAsync(row, Get, $"[<3 {column}> <4 {column}>]"))[$"[<{column} ".Length..^2];

    public async Task<int> TryStartAsync(string sp, string? authority = null, string pin = "", bool writes = true, int? timeout = null)
    {
        Session = default;
        string arguments = $"77 {sp} {(writes ? 1 : 0)} {(authority is null ? "" : $"<0 {Ascii(pin)}> <3 {authority}>")} {(timeout is null ? "" : $"<5 {timeout}>")}";
        var (results, status) = Split(await ExchangeAsync(Call("#00000000000000FF", "#000000000000FF02", arguments)));
        Session = status == 0 ? (uint.Parse(results["77 ".Length..], CultureInfo.InvariantCulture), 77u) : default;
        return status;
    }

    public async Task StartAsync(string sp, string? authority = null, string pin = "") => Assert.Equal(0, await TryStartAsync(sp, authority, pin));

    /// <summary>Ends the last session, and opens one with the Locking SP.</summary>
    public async Task SwitchToAsync(string authority, string pin)
    {
        await EndAsync();
        await StartAsync(LockingSp, authority, pin);
    }

    public async Task EndAsync() => Assert.Equal("EOS", await ExchangeAsync("EOS"));

    public async Task<string> MsidAsync()
    {
        await StartAsync(AdminSp);
        string msid = Encoding.ASCII.GetString(Convert.FromHexString((await GetAsync(MsidPin, 3))[1..]));
        await EndAsync();
        return msid;
    }

    /// <summary>Takes ownership with <see cref="Owner"/>, activates the Locking SP, and opens a session with it as Admin1.</summary>
    public async Task<OpalHost> SetUpAsync(string activation = "")
    {
        await StartAsync(AdminSp, Sid, await MsidAsync());
        await SetPinAsync(SidPin, Owner);
        await CallAsync(LockingSp, Activate, activation);
        await SwitchToAsync(Admin1, Owner);
        return this;
    }

    private static Command Security(byte opcode, byte protocol, ushort comId, int length) =>
        new() { Opcode = opcode, Dword10 = (uint)(protocol << 24 | comId << 8), Dword11 = (uint)length };

    private static (string Results, int Status) Split(string reply)
    {
        var match = Reply().Match(reply);
        Assert.True(match.Success, $"'{reply}' is not the reply to a method.");
        return (match.Groups[1].Value, int.Parse(match.Groups[2].Value, CultureInfo.InvariantCulture));
    }

    private static byte[] Atom(byte[] bytes) => bytes.Length switch
    {
        < 16 => [(byte)(0xA0 | bytes.Length), .. bytes],
        < 2048 => [(byte)(0xD0 | bytes.Length >> 8), (byte)bytes.Length, .. bytes],
        _ => [0xE2, 0, (byte)(bytes.Length >> 8), (byte)bytes.Length, .. bytes],
    };

    private static byte[] Atom(ulong value) => value < 64 ? [(byte)value] : [0x88, .. BitConverter.GetBytes(ReverseEndianness(value))];

    [GeneratedRegex("""#[0-9A-F]*|"[^"]*"|\d+|[A-Z]+|[\[\]<>]""")]
    private static partial Regex Token();

    [GeneratedRegex(@"^[^\[]*\[(.*)\] EOD \[(\d+) 0 0\]$")]
    private static partial Regex Reply();
}
