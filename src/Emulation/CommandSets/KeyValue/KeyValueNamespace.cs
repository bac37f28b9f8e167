using NvmeTarget.Emulation.Media;

namespace NvmeTarget.Emulation.CommandSets.KeyValue;

/// <summary>Shares one volume's store among queues. A volume that is locked at power-on is loaded by the first command after.</summary>
internal sealed class KeyValueNamespace(Volume volume) : IDisposable
{
    private readonly ReaderWriterLockSlim _lock = new();
    private volatile KeyValueStore? _store;

    public KeyValueLayout Layout { get; } = new((long)volume.Layout.Blocks * KeyValueLayout.SectorBytes);

    /// <summary>Null until it has been loaded.</summary>
    public KeyValueStore? Store => _store;

    /// <summary>EDNEK, of the Key Value Configuration feature.</summary>
    public bool RefusesDeletingAbsentKeys { get; set; }

    public MediaResult Load(IoLane lane)
    {
        if (_store is not null)
        {
            return MediaResult.Ok;
        }

        using var turn = Enter(changes: true);
        if (_store is not null)
        {
            return MediaResult.Ok;
        }

        var store = new KeyValueStore(volume, Layout);
        var result = store.Load(lane);
        _store = result.IsOk ? store : null;
        return result;
    }

    public Turn Enter(bool changes) => new(_lock, changes);

    public void Dispose() => _lock.Dispose();

    /// <summary>The right to read the store, or to change it, until it is disposed.</summary>
    public readonly ref struct Turn
    {
        private readonly ReaderWriterLockSlim _lock;
        private readonly bool _changes;

        public Turn(ReaderWriterLockSlim storeLock, bool changes)
        {
            (_lock, _changes) = (storeLock, changes);
            if (changes)
            {
                storeLock.EnterWriteLock();
            }
            else
            {
                storeLock.EnterReadLock();
            }
        }

        public void Dispose()
        {
            if (_changes)
            {
                _lock.ExitWriteLock();
            }
            else
            {
                _lock.ExitReadLock();
            }
        }
    }
}
