using System.Text.Json.Serialization;
using NvmeTarget.Emulation.Controller;
using NvmeTarget.Emulation.Features;
using NvmeTarget.Emulation.Health;
using NvmeTarget.Emulation.Namespaces;
using NvmeTarget.Emulation.Nand;
using NvmeTarget.Emulation.Profiles;

namespace NvmeTarget.Emulation.Persistence;

/// <summary>The stored state and the policies of the parts that every drive has.</summary>
[JsonSourceGenerationOptions(
    GenerationMode = JsonSourceGenerationMode.Metadata,
    PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase,
    PropertyNameCaseInsensitive = true,
    UseStringEnumConverter = true)]
[JsonSerializable(typeof(Superblock))]
[JsonSerializable(typeof(List<string>))]
[JsonSerializable(typeof(ControllerSlots))]
[JsonSerializable(typeof(NamespaceRecords))]
[JsonSerializable(typeof(SavedFeatures))]
[JsonSerializable(typeof(Lifetime))]
[JsonSerializable(typeof(DrivePolicy))]
[JsonSerializable(typeof(NandPolicy))]
internal sealed partial class CoreJson : JsonSerializerContext;
