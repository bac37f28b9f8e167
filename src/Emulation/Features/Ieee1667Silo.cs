using NvmeTarget.Emulation.Profiles;
using NvmeTarget.Emulation.Security;
using NvmeTarget.Spec.Ocp;

namespace NvmeTarget.Emulation.Features;

internal sealed class SiloPolicy
{
    public const string Section = "ieee1667";

    /// <summary>The factory default of feature C4h.</summary>
    public bool Enabled { get; set; }
}

/// <summary>The Enable IEEE1667 Silo feature, C4h (datacenter sections 4.12.8 and 4.12.9).</summary>
internal sealed class Ieee1667Silo
{
    public Ieee1667Silo(Drive drive)
    {
        var policy = drive.Profile.Policy(SiloPolicy.Section, OcpJson.Default.SiloPolicy);
        drive.Tables.Add(new ValueFeature(drive, OcpFeatureId.Ieee1667Silo, FeatureScope.Drive, policy.Enabled ? 1u : 0)
        {
            Decode = dword => new OcpFeatureValue(dword).IsAsserted ? 1u : 0,
            Validate = (_, _) => drive.Find<OpalDrive>()?.IsLockingActive == true ? Status.CommandSequenceError : Completion.Success,
            Apply = (_, value) => IsEnabled = value != 0,
        });
    }

    public bool IsEnabled { get; private set; }
}
