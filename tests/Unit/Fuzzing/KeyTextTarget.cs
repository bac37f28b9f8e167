using System.Text;
using NvmeTarget.Spec.Fabrics;

namespace NvmeTarget.Tests.Unit.Fuzzing;

/// <summary>The text of DH-HMAC-CHAP secrets and TLS keys.</summary>
internal sealed class KeyTextTarget : FuzzTarget
{
    public override string Name => "keys";

    public override Task<IReadOnlyList<byte[]>> StartAsync() => Task.FromResult<IReadOnlyList<byte[]>>(
        [.. new[] { TestKeys.HostSecret, TestKeys.ControllerSecret, TestKeys.Tls256, TestKeys.Tls384 }.Select(Encoding.UTF8.GetBytes)]);

    public override Task RunAsync(byte[] input)
    {
        string text = Encoding.UTF8.GetString(input);
        Assert.True(Record.Exception(() => DhChapSecret.Parse(text)) is null or FormatException);
        Assert.True(Record.Exception(() => TlsKey.Parse(text)) is null or FormatException);
        return Task.CompletedTask;
    }
}
