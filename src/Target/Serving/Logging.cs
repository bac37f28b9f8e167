using System.Globalization;
using Microsoft.Extensions.Logging;
using NvmeTarget.Target.Configuration;
using Serilog;
using Serilog.Events;
using Serilog.Formatting.Compact;

namespace NvmeTarget.Target.Serving;

/// <summary>The log goes to standard error, which leaves standard output to the banner.</summary>
internal static class Logging
{
    public const string Json = "json";

    // ":j" quotes and escapes each string in a message, so that a host's NQN cannot forge a line or drive the terminal.
    private const string TextLayout = "{Timestamp:HH:mm:ss} {Level:u3} {Message:j}{NewLine}{Exception}";

    public static void Configure(ILoggingBuilder logging, DaemonConfig config)
    {
        var serilog = new LoggerConfiguration()
            .MinimumLevel.Is(config.LogLevel switch
            {
                "debug" => LogEventLevel.Debug,
                "warning" => LogEventLevel.Warning,
                "error" => LogEventLevel.Error,
                _ => LogEventLevel.Information,
            })
            .MinimumLevel.Override("Microsoft", LogEventLevel.Error)
            // The host would log a failure to start with its stack trace; the command line reports it in one line.
            .MinimumLevel.Override("Microsoft.Extensions.Hosting", LogEventLevel.Fatal);
        _ = config.LogFormat == Json
            ? serilog.WriteTo.Console(new RenderedCompactJsonFormatter(), standardErrorFromLevel: LevelAlias.Minimum)
            : serilog.WriteTo.Console(
                outputTemplate: TextLayout, formatProvider: CultureInfo.InvariantCulture, standardErrorFromLevel: LevelAlias.Minimum);
        logging.AddSerilog(serilog.CreateLogger(), dispose: true);
    }
}
