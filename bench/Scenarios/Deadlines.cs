using System.CommandLine;
using System.Diagnostics;
using NvmeTarget.Initiator;

namespace NvmeTarget.Bench.Scenarios;

/// <summary>The real time that a drive takes over what the OCP specifications set limits to: deallocation, readiness and shutdown.</summary>
internal sealed class Deadlines : IScenario
{
    private const int ScatteredWrites = 20_000;
    private const int UnitBytes = 4096;

    private readonly Option<string> _profile = new("--profile") { DefaultValueFactory = _ => "boot" };

    public Command Create() => Rig.Scenario("deadlines", "The times to deallocate the whole drive, to become ready and to shut down", [_profile], RunAsync);

    private async Task RunAsync(Rig rig, ParseResult parsed)
    {
        string folder = rig.NewFolder();
        string[] options = ["--profile", parsed.GetValue(_profile)!, "--timing", "nand"];
        var daemon = await rig.ServeAsync(folder, options);
        var rows = new List<string[]>();
        await using (var host = await daemon.ConnectAsync())
        {
            await ScatterAsync(host);
            var (blocks, clock) = (await host.BlockCountAsync(), Stopwatch.StartNew());
            for (ulong lba = 0; lba < blocks; lba += uint.MaxValue)
            {
                await host.DeallocateAsync(lba, (uint)Math.Min(uint.MaxValue, blocks - lba));
            }

            rows.Add(["Deallocate the whole drive", $"{clock.ElapsedMilliseconds} ms"]);
            await ScatterAsync(host);
        }

        await daemon.KillAsync();
        var restart = Stopwatch.StartNew();
        await using var returning = await (await rig.ServeAsync(folder, options)).ConnectAsync();
        await returning.ReadAsync(0, 1);
        rows.Add(["Start after SIGKILL, to the first read", $"{restart.ElapsedMilliseconds} ms"]);

        await ScatterAsync(returning);
        var shutdown = Stopwatch.StartNew();
        await returning.ShutdownAsync();
        rows.Add(["Shutdown notification", $"{shutdown.ElapsedMilliseconds} ms"]);
        Report.Table([$"After {ScatteredWrites} scattered writes", "Measured"], rows);
    }

    private static async Task ScatterAsync(NvmeHost host)
    {
        int blocks = UnitBytes / await host.BlockSizeAsync();
        long places = (long)await host.BlockCountAsync() / blocks;
        byte[] data = new byte[UnitBytes];
        await Parallel.ForAsync(0, ScatteredWrites, new ParallelOptions { MaxDegreeOfParallelism = 32 },
            async (_, _) => await host.WriteAsync((ulong)(Random.Shared.NextInt64(places) * blocks), data));
    }
}
