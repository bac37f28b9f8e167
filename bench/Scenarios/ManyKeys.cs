using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;
using NvmeTarget.Spec;
using Command = System.CommandLine.Command;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>Fills a key-value namespace in steps of ten times as many keys, and at each kills the daemon and times its start and look-ups.</summary>
internal sealed class ManyKeys : IScenario
{
    private const int Depth = 64;
    private const int ValueBytes = 100;
    private const int LookUps = 200_000;
    private const int Rounds = 5;

    private readonly Option<int> _keys = new("--keys") { DefaultValueFactory = _ => 1_000_000 };

    public Command Create() => Rig.Scenario("keys", "Start-up time and look-up cost as a key-value namespace grows", [_keys], RunAsync);

    private static Task SendAsync(NvmeHost host, KeyValueOpcode opcode, int count, Func<int, long> keyOf) =>
        Task.WhenAll(Enumerable.Range(0, Depth).Select(async lane =>
        {
            byte[] value = new byte[opcode == KeyValueOpcode.Exist ? 0 : ValueBytes];
            for (int index = lane; index < count; index += Depth)
            {
                var command = new Spec.Command { Opcode = (byte)opcode, NamespaceId = 1, Dword2 = (uint)keyOf(index), Dword10 = (uint)value.Length, Dword11 = 16 };
                if ((await host.IoAsync(command, value)).Status is not Status.Success and var failure)
                {
                    throw new InvalidOperationException($"{opcode} failed: {failure}.");
                }
            }
        }));

    /// <summary>The target's microseconds of CPU for a command on a random key.</summary>
    private static async Task<double> CostAsync(DaemonProcess daemon, NvmeHost host, KeyValueOpcode opcode, int keys)
    {
        var costs = new List<double>();
        for (int round = 0; round < Rounds; round++)
        {
            var before = daemon.Process.CpuTime();
            await SendAsync(host, opcode, LookUps, _ => Random.Shared.Next(keys));
            costs.Add((daemon.Process.CpuTime() - before).TotalMicroseconds / LookUps);
        }

        return costs.Median();
    }

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        string config = Path.Combine(rig.NewFolder(), "config.json"), folder = rig.NewFolder();
        await File.WriteAllTextAsync(config, """{ "profile": "lab", "namespaces": [{ "commandSet": "key-value" }] }""");
        await Rig.BecomeClientAsync();
        var daemon = await rig.ServePinnedFromAsync(folder, "--config", config);
        var host = rig.Own(await daemon.ConnectAsync());
        var rows = new List<string[]>();
        for (int stored = 0, keys = 1000; keys <= parsed.GetValue(_keys); stored = keys, keys *= 10)
        {
            Report.Progress($"{keys} keys");
            await SendAsync(host, KeyValueOpcode.Store, keys - stored, index => stored + index);
            await daemon.KillAsync();
            var clock = Stopwatch.StartNew();
            daemon = await rig.ServePinnedFromAsync(folder, "--config", config);
            string ready = $"{clock.Elapsed.TotalMilliseconds:F0} ms ({daemon.Process.CpuTime().TotalMilliseconds:F0} ms of CPU)";
            host = rig.Own(await daemon.ConnectAsync());

            double exists = await CostAsync(daemon, host, KeyValueOpcode.Exist, keys);
            double retrieves = await CostAsync(daemon, host, KeyValueOpcode.Retrieve, keys);
            rows.Add([$"{keys}", ready, $"{exists:F1}", $"{retrieves:F1}", $"{daemon.Process.MemoryMegabytes("RssAnon"):F0} MB"]);
        }

        Report.Table(["Keys", "Ready after a kill", "µs of CPU for an Exist", "For a Retrieve", "Private memory"], rows);
    }
}
