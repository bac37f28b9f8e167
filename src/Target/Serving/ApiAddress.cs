using System.Net;

namespace NvmeTarget.Target.Serving;

/// <summary>Where the control API has come to listen, for the banner and the ready file. Null while it is off.</summary>
internal sealed class ApiAddress
{
    public IPEndPoint? Bound { get; set; }
}
