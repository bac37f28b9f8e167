namespace NvmeTarget.Control;

/// <summary>The way to one drive: a call in this process, or HTTP.</summary>
internal interface IControlChannel
{
    Task<TReply> CallAsync<TRequest, TReply>(Operation<TRequest, TReply> operation, TRequest request) where TReply : notnull;
}
