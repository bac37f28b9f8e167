using NvmeTarget.Emulation.Runtime;

namespace NvmeTarget.Emulation.Namespaces;

internal sealed record NamespaceCreated(NvmeNamespace Namespace) : DriveEvent;

internal sealed record NamespaceDeleted(NvmeNamespace Namespace) : DriveEvent;

/// <summary>A format or a sanitize has given the namespace a new, empty volume.</summary>
internal sealed record NamespaceErased(NvmeNamespace Namespace) : DriveEvent;

/// <summary>The namespace's attachments or attributes changed.</summary>
internal sealed record NamespaceChanged(NvmeNamespace Namespace) : DriveEvent;
