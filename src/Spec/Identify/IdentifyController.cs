using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace NvmeTarget.Spec;

/// <summary>The Identify Controller data structure (NVMe 1.4 figure 251, with the fields of NVMe over Fabrics 1.1).</summary>
[StructLayout(LayoutKind.Explicit, Size = 4096)]
public struct IdentifyController
{
    [FieldOffset(0)] public ushort VendorId; // VID
    [FieldOffset(2)] public ushort SubsystemVendorId; // SSVID
    [FieldOffset(4)] public Bytes20 SerialNumber; // SN
    [FieldOffset(24)] public Bytes40 ModelNumber; // MN
    [FieldOffset(64)] public Bytes8 FirmwareRevision; // FR
    [FieldOffset(72)] public byte RecommendedArbitrationBurst; // RAB, log2
    [FieldOffset(73)] public Bytes3 Oui; // IEEE, least significant byte first
    [FieldOffset(76)] public MultipathCapabilities Multipath; // CMIC
    [FieldOffset(77)] public byte MaxTransferSize; // MDTS, log2 of 4 KiB pages
    [FieldOffset(78)] public ushort ControllerId; // CNTLID
    [FieldOffset(80)] public uint Version; // VER
    [FieldOffset(84)] public uint ResumeLatency; // RTD3R, microseconds
    [FieldOffset(88)] public uint EntryLatency; // RTD3E, microseconds
    [FieldOffset(92)] public AsyncEventMask OptionalEvents; // OAES
    [FieldOffset(96)] public ControllerAttributes Attributes; // CTRATT
    [FieldOffset(111)] public ControllerType Type; // CNTRLTYPE
    [FieldOffset(112)] public Bytes16 FruGuid; // FGUID
    [FieldOffset(128)] public ushort RetryDelay1; // CRDT1, 100 ms
    [FieldOffset(253)] public byte SubsystemReport; // NVMSR (NVMe-MI 1.1)
    [FieldOffset(254)] public byte VpdWriteCycles; // VWCI (NVMe-MI 1.1)
    [FieldOffset(255)] public byte ManagementEndpoints; // MEC (NVMe-MI 1.1)
    [FieldOffset(256)] public OptionalAdminCommands AdminCommands; // OACS
    [FieldOffset(258)] public byte AbortLimit; // ACL, zero based
    [FieldOffset(259)] public byte AsyncEventLimit; // AERL, zero based
    [FieldOffset(260)] public byte FirmwareUpdates; // FRMW
    [FieldOffset(261)] public LogPageAttributes LogAttributes; // LPA
    [FieldOffset(262)] public byte ErrorLogEntries; // ELPE, zero based
    [FieldOffset(263)] public byte PowerStateCount; // NPSS, zero based
    [FieldOffset(264)] public byte AdminVendorFormat; // AVSCC
    [FieldOffset(265)] public byte AutonomousPowerTransitions; // APSTA
    [FieldOffset(266)] public ushort WarningTemperature; // WCTEMP, kelvins
    [FieldOffset(268)] public ushort CriticalTemperature; // CCTEMP, kelvins
    [FieldOffset(270)] public ushort MaxFirmwareActivationTime; // MTFA, 100 ms
    [FieldOffset(280)] public UInt128 TotalCapacity; // TNVMCAP, bytes
    [FieldOffset(296)] public UInt128 UnallocatedCapacity; // UNVMCAP, bytes
    [FieldOffset(316)] public ushort ExtendedSelfTestMinutes; // EDSTT
    [FieldOffset(318)] public byte SelfTestOptions; // DSTO
    [FieldOffset(319)] public byte FirmwareGranularity; // FWUG, 4 KiB
    [FieldOffset(320)] public ushort KeepAliveGranularity; // KAS, 100 ms
    [FieldOffset(322)] public ushort ThermalManagement; // HCTMA
    [FieldOffset(324)] public ushort MinThermalManagementTemperature; // MNTMT, kelvins
    [FieldOffset(326)] public ushort MaxThermalManagementTemperature; // MXTMT, kelvins
    [FieldOffset(328)] public uint SanitizeCapabilities; // SANICAP
    [FieldOffset(340)] public ushort MaxEnduranceGroupId; // ENDGIDMAX
    [FieldOffset(342)] public byte AnaTransitionSeconds; // ANATT
    [FieldOffset(343)] public byte AnaCapabilities; // ANACAP
    [FieldOffset(344)] public uint MaxAnaGroupId; // ANAGRPMAX
    [FieldOffset(348)] public uint AnaGroupCount; // NANAGRPID
    [FieldOffset(352)] public uint PersistentEventLogSize; // PELS, 64 KiB
    [FieldOffset(512)] public byte SubmissionEntrySize; // SQES
    [FieldOffset(513)] public byte CompletionEntrySize; // CQES
    [FieldOffset(514)] public ushort MaxOutstandingCommands; // MAXCMD
    [FieldOffset(516)] public uint NamespaceCount; // NN
    [FieldOffset(520)] public OptionalNvmCommands NvmCommands; // ONCS
    [FieldOffset(522)] public ushort FusedOperations; // FUSES
    [FieldOffset(524)] public byte FormatAttributes; // FNA
    [FieldOffset(525)] public WriteCacheAttributes WriteCache; // VWC
    [FieldOffset(526)] public ushort AtomicWriteUnit; // AWUN, blocks, zero based
    [FieldOffset(528)] public ushort AtomicWriteUnitPowerFail; // AWUPF, blocks, zero based
    [FieldOffset(531)] public byte WriteProtectionCapabilities; // NWPC
    [FieldOffset(532)] public ushort AtomicCompareAndWriteUnit; // ACWU, blocks, zero based
    [FieldOffset(534)] public ushort CopyFormats; // OCFS
    [FieldOffset(536)] public SglSupport Sgls; // SGLS
    [FieldOffset(540)] public uint MaxAllowedNamespaces; // MNAN
    [FieldOffset(768)] public Bytes256 SubsystemNqn; // SUBNQN
    [FieldOffset(1792)] public uint CommandCapsuleSize; // IOCCSZ, 16 bytes
    [FieldOffset(1796)] public uint ResponseCapsuleSize; // IORCSZ, 16 bytes
    [FieldOffset(1800)] public ushort InCapsuleDataOffset; // ICDOFF
    [FieldOffset(1802)] public byte FabricsAttributes; // FCATT
    [FieldOffset(1803)] public byte MaxSglDescriptors; // MSDBD
    [FieldOffset(1804)] public ushort OptionalFabricsCommands; // OFCS
    [FieldOffset(2048)] public PowerStateDescriptors PowerStates; // PSD0 to PSD31
}

/// <summary>A power state descriptor (NVMe 1.4 figure 252).</summary>
[StructLayout(LayoutKind.Explicit, Size = 32)]
public struct PowerStateDescriptor
{
    [FieldOffset(0)] public ushort MaxPower; // MP, 0.01 W, or 0.0001 W with MXPS
    [FieldOffset(3)] public byte Flags; // NOPS 1, MXPS 0
    [FieldOffset(4)] public uint EntryLatency; // ENLAT, microseconds
    [FieldOffset(8)] public uint ExitLatency; // EXLAT, microseconds
    [FieldOffset(12)] public byte RelativeReadThroughput; // RRT
    [FieldOffset(13)] public byte RelativeReadLatency; // RRL
    [FieldOffset(14)] public byte RelativeWriteThroughput; // RWT
    [FieldOffset(15)] public byte RelativeWriteLatency; // RWL
    [FieldOffset(16)] public ushort IdlePower; // IDLP
    [FieldOffset(18)] public byte IdlePowerScale; // IPS 7:6
    [FieldOffset(20)] public ushort ActivePower; // ACTP
    [FieldOffset(22)] public byte ActivePowerWorkloadAndScale; // APS 7:6, APW 2:0
}

[InlineArray(32)]
public struct PowerStateDescriptors
{
    private PowerStateDescriptor _first;
}
