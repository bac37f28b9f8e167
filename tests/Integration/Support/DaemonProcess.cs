using System.Collections.Concurrent;
using System.Diagnostics;
using System.Net;
using System.Text.Json.Nodes;
using NvmeTarget.Initiator;

namespace NvmeTarget.Tests.Integration.Support;

/// <summary>A real <c>nvme-target serve</c> on free loopback ports. Disposing kills it and leaves its folder.</summary>
internal sealed class DaemonProcess : IAsyncDisposable
{
    private readonly ConcurrentQueue<string> _lines = new();

    private DaemonProcess(ProcessStartInfo start)
    {
        start.ArgumentList.Add("--ready-file");
        start.ArgumentList.Add(ReadyFile);
        Process = Process.Start(start)!;
        Process.OutputDataReceived += (_, line) => _lines.Enqueue(line.Data ?? "");
        Process.ErrorDataReceived += (_, line) => _lines.Enqueue(line.Data ?? "");
        Process.BeginOutputReadLine();
        Process.BeginErrorReadLine();
    }

    public Process Process { get; }

    public string ReadyFile { get; } = Path.Combine(Path.GetTempPath(), $"nvme-target-ready-{Guid.NewGuid():N}.json");

    /// <summary>The ready file's content.</summary>
    public JsonNode Ready { get; private set; } = null!;

    public string Nqn => (string)Ready["nqn"]!;

    public IPEndPoint EndPoint => IPEndPoint.Parse((string)Ready["listen"]![0]!);

    /// <summary>The control API's <c>ADDR:PORT</c>.</summary>
    public string Api => (string?)Ready["api"] ?? throw new InvalidOperationException("Start the daemon with --api 127.0.0.1:0.");

    /// <summary>The banner and the log so far. It is complete once the daemon has been stopped.</summary>
    public string Output => string.Join('\n', _lines);

    /// <summary>The command that serves a folder on a free port, with the API off, unless the options say otherwise.</summary>
    public static ProcessStartInfo Command(string dataDirectory, params string[] options)
    {
        string[][] defaults = [["--data-dir", dataDirectory], ["--listen", "127.0.0.1:0"], ["--api", "off"]];
        return Cli.Command(["serve", .. defaults.Where(flag => !options.Contains(flag[0])).SelectMany(flag => flag), .. options]);
    }

    public static Task<DaemonProcess> StartAsync(string dataDirectory, params string[] options) =>
        StartAsync(Command(dataDirectory, options));

    /// <summary>Returns once hosts can connect.</summary>
    public static async Task<DaemonProcess> StartAsync(ProcessStartInfo start)
    {
        var daemon = new DaemonProcess(start);
        var waited = Stopwatch.StartNew();
        while (!File.Exists(daemon.ReadyFile))
        {
            if (daemon.Process.HasExited || waited.Elapsed > Cli.Patience)
            {
                await daemon.DisposeAsync();
                throw new InvalidOperationException($"The daemon did not start:\n{daemon.Output}");
            }

            await Task.Delay(5);
        }

        daemon.Ready = JsonNode.Parse(await File.ReadAllTextAsync(daemon.ReadyFile))!;
        return daemon;
    }

    public Task<NvmeHost> ConnectAsync(HostOptions? options = null) => NvmeHost.ConnectAsync(EndPoint, Nqn, options);

    /// <summary>Asks for an orderly stop, and returns the exit status.</summary>
    public async Task<int> StopAsync(Signal signal = Signal.Terminate)
    {
        Process.Send(signal);
        await Process.WaitForExitAsync().WaitAsync(Cli.Patience);
        return Process.ExitCode;
    }

    /// <summary>SIGKILL: a sudden power loss.</summary>
    public Task KillAsync()
    {
        Process.Kill();
        return Process.WaitForExitAsync();
    }

    public async ValueTask DisposeAsync()
    {
        await KillAsync();
        File.Delete(ReadyFile);
    }
}
