using Microsoft.Extensions.DependencyInjection;
using NvmeTarget.Target.Configuration;

namespace NvmeTarget.Target.Control;

/// <summary>Adds the control API to the daemon. Its services start once the drives are open.</summary>
internal static class ControlServices
{
    public static void Register(IServiceCollection services, Settings settings)
    {
    }
}
