using System.Security.Cryptography;
using System.Text.Json.Serialization;
using NvmeTarget.Emulation.Media;
using NvmeTarget.Emulation.Namespaces;
using NvmeTarget.Emulation.Persistence;

namespace NvmeTarget.Emulation.Security;

internal sealed class MediaKeys
{
    public Dictionary<ulong, byte[]> ByVolume { get; set; } = [];
}

[JsonSourceGenerationOptions(GenerationMode = JsonSourceGenerationMode.Metadata, PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase)]
[JsonSerializable(typeof(MediaKeys))]
internal sealed partial class KeyJson : JsonSerializerContext;

/// <summary>Keeps a media key for each volume, and hands it to the media.</summary>
internal sealed class KeyRing(Drive drive)
{
    private const int KeyBytes = 64;

    private readonly Stored<MediaKeys> _stored = drive.Folder.Load("keys", KeyJson.Default.MediaKeys);

    /// <summary>Gives a new volume a key of its own, durably.</summary>
    public void Create(NamespaceRecord owner, Volume volume)
    {
        if (drive.Superblock.Encryption)
        {
            _stored.Update(keys => keys.ByVolume[volume.Id] = RandomNumberGenerator.GetBytes(KeyBytes));
        }

        Apply(owner, volume);
    }

    public void Apply(NamespaceRecord owner, Volume volume)
    {
        if (!drive.Superblock.Encryption)
        {
            volume.SetKeys(KeyMap.None);
            return;
        }

        byte[] key = _stored.Value.ByVolume.GetValueOrDefault(volume.Id) ?? throw new DriveFolderException(
            $"{drive.Folder.StatePath("keys")} has no key for namespace {owner.Id}; restore it from a copy of the drive.");
        volume.SetKeys(KeyMap.Single(new MediaKey(key)));
    }

    /// <summary>Destroys the keys of all other volumes.</summary>
    public void KeepOnly(HashSet<ulong> volumeIds)
    {
        if (!volumeIds.IsSupersetOf(_stored.Value.ByVolume.Keys))
        {
            _stored.Update(keys => keys.ByVolume = keys.ByVolume.Where(entry => volumeIds.Contains(entry.Key)).ToDictionary());
        }
    }
}
