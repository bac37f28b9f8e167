using Microsoft.Extensions.Time.Testing;
using NvmeTarget.Control;
using NvmeTarget.Initiator;
using static NvmeTarget.Tests.Unit.Control.RigControls;

namespace NvmeTarget.Tests.Unit.Control;

public class FaultTests
{
    private static readonly Fault ReadError = Fault.On("read").Fail(Status.UnrecoveredReadError);

    [Theory]
    [InlineData(96, 4, false)]
    [InlineData(96, 5, true)]
    [InlineData(103, 1, true)]
    [InlineData(104, 8, false)]
    [InlineData(90, 30, true)]
    public async Task Status_OnBlocks_FailsOnlyReadsThatTouchThem(ulong lba, int blocks, bool fails)
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(ReadError.AtBlocks(100, 103));

        await rig.Host.WriteAsync(100, Block(1));
        Assert.Equal(fails ? Status.UnrecoveredReadError : Status.Success, (await ReadAsync(rig.Host, lba, blocks)).Status);
    }

    [Fact]
    public async Task ReadError_LeavesTheTracesOfARealOne()
    {
        await using var rig = await StartAsync();
        await using (var fault = await rig.Controls().InjectAsync(ReadError.AtBlocks(100, 103)))
        {
            var failed = await ReadAsync(rig.Host, 98, 4);
            Assert.Equal(0xC502, failed.StatusField); // DNR, More, SCT 2h, SC 81h
            Assert.Equal(1, await fault.GetHitsAsync());
        }

        Assert.Equal(1UL, await rig.LogFieldAsync(0x02, 160)); // Media and Data Integrity Errors
        Assert.Equal(100UL, await rig.LogFieldAsync(0x01, 16)); // the newest error's LBA
        Assert.Equal(1UL, await rig.LogFieldAsync(0xC0, 56)); // Uncorrectable Read Error Count
        Assert.Equal(Status.Success, (await ReadAsync(rig.Host, 98, 4)).Status);
    }

    [Fact]
    public async Task Status_Retryable_ClearsDnrAndIsNoMediaError()
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(Fault.On(IoOpcode.Read).Fail((Status)0x7AB, retryable: true));

        Assert.Equal(0x4F56, (await ReadAsync(rig.Host, 0)).StatusField);
        Assert.Equal(0UL, await rig.LogFieldAsync(0x02, 160));
    }

    [Fact]
    public async Task NthAndTimes_ChooseTheCommands_AndASpentRuleCostsNothing()
    {
        await using var rig = await StartAsync();
        Assert.False(await IsInterceptingAsync(rig));
        await rig.Controls().InjectAsync(ReadError.Nth(3).Times(2));
        Assert.True(await IsInterceptingAsync(rig));

        Assert.Equal("..xx..", await PatternAsync(rig, reads: 6));
        Assert.False(await IsInterceptingAsync(rig));
        Assert.True(Assert.Single(await rig.Controls().ListFaultsAsync()) is { Matches: 4, Hits: 2, Spent: true });
    }

    [Fact]
    public async Task Probability_FollowsTheSeed()
    {
        string first = await PatternAtSeedAsync(7);

        Assert.Equal(first, await PatternAtSeedAsync(7));
        Assert.NotEqual(first, await PatternAtSeedAsync(8));
        Assert.InRange(first.Count(mark => mark == 'x'), 70, 130);

        static async Task<string> PatternAtSeedAsync(ulong seed)
        {
            await using var rig = await StartAsync(seed: seed);
            await rig.Controls().InjectAsync(ReadError.WithProbability(0.25));
            return await PatternAsync(rig, reads: 400);
        }
    }

    [Fact]
    public async Task HostAndNamespace_NarrowARule()
    {
        await using var rig = await Rig.StartAsync(options => options with { Namespaces = [new() { BlockSize = BlockSize }, new() { BlockSize = BlockSize }] });
        var identity = HostOptions.Unique();
        var victim = await rig.ConnectAsync(identity);
        await rig.Controls().InjectAsync(ReadError.FromHost(identity.HostNqn).InNamespace(2));

        Assert.Equal(Status.UnrecoveredReadError, (await ReadAsync(victim, 0, namespaceId: 2)).Status);
        Assert.Equal(Status.Success, (await ReadAsync(victim, 0, namespaceId: 1)).Status);
        Assert.Equal(Status.Success, (await ReadAsync(rig.Host, 0, namespaceId: 2)).Status);
    }

    [Fact]
    public async Task Trim_IsMatchedByTheRangesInItsData()
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(Fault.On("trim").AtBlocks(50, 50).Fail(Status.InternalError));
        byte[] ranges = new byte[32];
        (ranges[4], ranges[8], ranges[20], ranges[24]) = (10, 0, 3, 48);

        Assert.Equal(Status.Success, (await rig.Host.IoAsync(Commands.Deallocate(ranges: 1), ranges)).Status);
        Assert.Equal(Status.InternalError, (await rig.Host.IoAsync(Commands.Deallocate(ranges: 2), ranges)).Status);
    }

    [Fact]
    public async Task AdminRule_SparesIoAndEventRequests()
    {
        await using var rig = await StartAsync();
        await rig.Host.SetFeaturesAsync((FeatureId)0x0B, 0x01);
        var fault = await rig.Controls().InjectAsync(Fault.On("admin").Fail(Status.InternalError));
        var nextEvent = rig.Host.NextEventAsync();

        Assert.Equal(Status.InternalError, (await Assert.ThrowsAsync<NvmeStatusException>(rig.Host.IdentifyControllerAsync)).Status);
        Assert.Equal(Status.Success, (await ReadAsync(rig.Host, 0)).Status);
        await rig.Controls().SetSpareAsync(1);
        Assert.Equal(LogId.Smart, (await nextEvent.WaitAsync(Rig.Patience)).Log);
        Assert.Equal(1, await fault.GetHitsAsync());
    }

    [Fact]
    public async Task Delay_HoldsOnlyItsOwnCommand()
    {
        var time = new FakeTimeProvider();
        await using var rig = await StartAsync(time: time);
        await rig.Controls().InjectAsync(Fault.On("read").AtBlocks(7, 7).Delay(TimeSpan.FromMilliseconds(50)));

        var delayed = ReadAsync(rig.Host, 7);
        await ReadAsync(rig.Host, 8);
        time.Advance(TimeSpan.FromMilliseconds(49));
        await ReadAsync(rig.Host, 8);
        Assert.False(delayed.IsCompleted);

        time.Advance(TimeSpan.FromMilliseconds(1));
        Assert.Equal(Status.Success, (await delayed).Status);
    }

    [Fact]
    public async Task Hang_NeverRunsTheWrite_EvenAfterAReconnect()
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(Fault.On("write").Hang().Times(1));

        var hung = rig.Host.IoAsync(Commands.Write(5, 1), Block(1));
        await rig.Host.FlushAsync();
        Assert.False(hung.IsCompleted);
        await rig.ReconnectAsync();
        await Assert.ThrowsAnyAsync<Exception>(() => hung);
        Assert.Equal(Block(0), await rig.Host.ReadAsync(5, 1));
    }

    [Fact]
    public async Task DropConnection_EndsThatAssociationOnly()
    {
        await using var rig = await StartAsync();
        var bystander = await rig.ConnectAsync();
        await rig.Controls().InjectAsync(Fault.On("flush").DropConnection().Times(1));

        await Assert.ThrowsAnyAsync<IOException>(() => rig.Host.FlushAsync());
        await rig.Host.Closed.WaitAsync(Rig.Patience);
        await bystander.FlushAsync();
    }

    [Fact]
    public async Task CorruptDigest_IsCaughtByTheHost()
    {
        await using var rig = await StartAsync();
        var host = await rig.ConnectAsync(HostOptions.Unique() with { DataDigest = true });
        await rig.Controls().InjectAsync(Fault.On("read").CorruptDigest().Times(1));

        Assert.NotNull(await Record.ExceptionAsync(() => host.ReadAsync(0, 1)));
        Assert.Equal(Block(0), await rig.Host.ReadAsync(0, 1));
    }

    [Theory]
    [InlineData("write", 1)]
    [InlineData("read", 0)]
    public async Task CorruptData_FlipsOneBitSilently(string op, int bitsFlippedForGood)
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(Fault.On(op).CorruptData().Times(1));
        await rig.Host.WriteAsync(3, Block(0));

        Assert.Equal(1, (await rig.Host.ReadAsync(3, 1)).Sum(value => byte.PopCount(value)));
        Assert.Equal(bitsFlippedForGood, (await rig.Host.ReadAsync(3, 1)).Sum(value => byte.PopCount(value)));
        Assert.Equal(0UL, await rig.LogFieldAsync(0x02, 160));
    }

    [Fact]
    public async Task LoseWrite_KeepsTheOldData_CountsTheWrite_AndNeverTouchesARead()
    {
        await using var rig = await StartAsync();
        await rig.Host.WriteAsync(3, Block(1));
        var fault = await rig.Controls().InjectAsync(Fault.On("any").LoseWrite());

        await rig.Host.WriteAsync(3, Block(2));
        Assert.Equal(Block(1), await rig.Host.ReadAsync(3, 1));
        Assert.Equal(2UL, await rig.LogFieldAsync(0x02, 80)); // Host Write Commands
        Assert.Equal(1, await fault.GetHitsAsync());
    }

    [Fact]
    public async Task CutPower_AtTheNthWrite_RunsNoneFromThereOn()
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(Fault.On("write").Nth(4).CutPower());

        await WriteUntilPowerIsCutAsync(rig, writes: 8);
        byte[] kept = await rig.Host.ReadAsync(0, 8);
        Assert.Equal([1, 1, 1, 0, 0, 0, 0, 0], kept.Chunk(BlockSize).Select(block => (int)block[0]));
        Assert.Equal(1UL, await rig.LogFieldAsync(0x02, 144)); // Unsafe Shutdowns
    }

    [Fact]
    public async Task PowerCut_WithTheSameSeedAndCommands_LosesTheSameWrites()
    {
        string first = await SurvivorsAsync(seed: 11);

        Assert.Contains('0', first[..59]);
        Assert.Contains('1', first);
        Assert.Equal(first, await SurvivorsAsync(seed: 11));
        Assert.NotEqual(first, await SurvivorsAsync(seed: 12));

        static async Task<string> SurvivorsAsync(ulong seed)
        {
            await using var rig = await StartAsync("boot", seed);
            await rig.Controls().InjectAsync(Fault.On("write").Nth(60).CutPower());
            await WriteUntilPowerIsCutAsync(rig, writes: 64);
            return string.Concat((await rig.Host.ReadAsync(0, 64)).Chunk(BlockSize).Select(block => block[0]));
        }
    }

    [Fact]
    public async Task Rules_OutlastAPowerCut_AndCanBeChangedDuringOne()
    {
        await using var rig = await StartAsync();
        await rig.Controls().InjectAsync(ReadError.Nth(2));
        await ReadAsync(rig.Host, 0);
        await rig.Controls().CutPowerAsync();
        await rig.Controls().InjectAsync(ReadError.Nth(2));
        await rig.Controls().PowerOnAsync();
        await rig.ReconnectAsync();

        // The second rule does not see the command that the first one strikes.
        Assert.Equal("x.x.", await PatternAsync(rig, reads: 4));
    }

    private static Task<bool> IsInterceptingAsync(Rig rig) => rig.Bay.QueryAsync(drive => drive.Io.Interceptor is not null);

    private static Task<CompletionEntry> ReadAsync(NvmeHost host, ulong lba, int blocks = 1, uint namespaceId = 1) =>
        host.IoAsync(Commands.Read(lba, blocks, namespaceId), new byte[blocks * BlockSize]);

    private static async Task<string> PatternAsync(Rig rig, int reads)
    {
        string pattern = "";
        while (pattern.Length < reads)
        {
            pattern += (await ReadAsync(rig.Host, 0)).Status == Status.Success ? '.' : 'x';
        }

        return pattern;
    }

    /// <summary>Sends all the writes at once, then restores the power and the host.</summary>
    private static async Task WriteUntilPowerIsCutAsync(Rig rig, int writes)
    {
        var sent = Enumerable.Range(0, writes).Select(lba => rig.Host.IoAsync(Commands.Write((ulong)lba, 1), Block(1))).ToList();
        await Assert.ThrowsAnyAsync<IOException>(() => Task.WhenAll(sent));
        await rig.Controls().PowerOnAsync();
        await rig.ReconnectAsync();
    }
}
