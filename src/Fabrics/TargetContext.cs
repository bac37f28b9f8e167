using Microsoft.Extensions.Logging;
using NvmeTarget.Fabrics.Discovery;
using NvmeTarget.Fabrics.Serving;

namespace NvmeTarget.Fabrics;

/// <summary>What all the connections of a target share.</summary>
internal sealed class TargetContext(FabricsOptions options)
{
    public FabricsLimits Limits { get; } = options.Limits;

    public TransportLog Log { get; } = new(options.LoggerFactory.CreateLogger<FabricsTarget>(), options.Limits.LogLinesPerSecond);

    public BufferBudget Budget { get; } = new(options.Limits);

    public Catalog Catalog { get; } = new(options.Limits.Controllers);
}
