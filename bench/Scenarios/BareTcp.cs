using System.CommandLine;
using System.Diagnostics;
using System.Net;
using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>
/// The limit for any target: two spinning threads on the same two cores exchange as many bytes as each load does, at the same
/// depth, and look at none of them.
/// </summary>
internal sealed partial class BareTcp : IScenario
{
    private const int CommandPduBytes = 72;
    private const int OtherPduBytes = 24;
    private const int BufferBytes = 256 << 10;

    private readonly Rounds _rounds = new(defaultCount: 5);

    public Command Create() => Rig.Scenario(
        "bare-tcp", "The bytes of the five loads over a bare TCP connection", [_rounds.Count, _rounds.Seconds], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        var samples = new List<(Load Load, double Rate)>();
        for (int round = 0; round < parsed.GetValue(_rounds.Count); round++)
        {
            foreach (var load in Load.Standard)
            {
                samples.Add((load, await MeasureAsync(load, TimeSpan.FromSeconds(parsed.GetValue(_rounds.Seconds)))));
            }
        }

        var rates = samples.ToLookup(sample => sample.Load, sample => sample.Rate);
        Report.Table(
            ["Thousand exchanges a second", .. Load.Standard.Select(load => load.Name)],
            [["Bare TCP", .. Load.Standard.Select(load => Report.Thousands(rates[load].Median()))]]);
    }

    private static async Task<double> MeasureAsync(Load load, TimeSpan length)
    {
        int request = CommandPduBytes + (load.Writes ? load.Bytes : 0);
        int reply = OtherPduBytes + (load.Writes ? 0 : OtherPduBytes + load.Bytes);
        using var listener = new TcpListener(IPAddress.Loopback, 0);
        listener.Start();
        using var client = new Socket(AddressFamily.InterNetwork, SocketType.Stream, ProtocolType.Tcp);
        client.Connect(listener.LocalEndpoint);
        using var server = listener.AcceptSocket();

        var clock = Stopwatch.StartNew();
        long[] received = await Task.WhenAll(
            OnCore(Rig.ClientCore, () => Exchange(client, reply, request, load.Depth, () => clock.Elapsed < length)),
            OnCore(Rig.TargetCore, () => Exchange(server, request, reply, headStart: 0, () => clock.Elapsed < length)));
        return received[0] / length.TotalSeconds;
    }

    /// <summary>Sends a message for each one received, and <paramref name="headStart"/> more. Returns how many it received.</summary>
    private static long Exchange(Socket socket, int incomingBytes, int outgoingBytes, int headStart, Func<bool> goesOn)
    {
        (socket.Blocking, socket.NoDelay) = (false, true);
        byte[] buffer = new byte[BufferBytes];
        long received = 0, sent = 0;
        while (goesOn())
        {
            long owed = (received / incomingBytes + headStart) * outgoingBytes - sent;
            sent += owed == 0 ? 0 : socket.Send(buffer.AsSpan(0, (int)Math.Min(owed, BufferBytes)), SocketFlags.None, out _);
            received += socket.Receive(buffer, SocketFlags.None, out _);
        }

        return received / incomingBytes;
    }

    private static Task<long> OnCore(int core, Func<long> work) => Task.Factory.StartNew(
        () => SetAffinity(thread: 0, sizeof(ulong), 1ul << core) == 0 ? work() : throw new IOException($"Cannot run on core {core}."),
        CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    [LibraryImport("libc", EntryPoint = "sched_setaffinity")]
    private static partial int SetAffinity(int thread, nint maskBytes, in ulong mask);
}
