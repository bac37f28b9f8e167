namespace NvmeTarget.Spec;

/// <summary>The Arbitration feature, 01h (NVMe 1.4, section 5.21.1.1).</summary>
internal readonly record struct ArbitrationValue(uint Dword)
{
    public const uint Fields = 0xFFFF_FF07;

    private const uint UnlimitedBurst = 0b111;

    public int Burst => Dword.Bits(2, 0) == UnlimitedBurst ? int.MaxValue : 1 << (int)Dword.Bits(2, 0);

    public int Weight(QueuePriority priority) => 1 + (int)(priority switch
    {
        QueuePriority.High => Dword.Bits(31, 24),
        QueuePriority.Medium => Dword.Bits(23, 16),
        _ => Dword.Bits(15, 8),
    });
}

/// <summary>The Number of Queues feature, 07h (NVMe 1.4, section 5.21.1.7).</summary>
internal readonly record struct QueueCountValue(uint Dword)
{
    /// <summary>What the reserved value FFFFh would ask for.</summary>
    public const int Invalid = 65536;

    public int Submission => (int)Dword.Bits(15, 0) + 1;
    public int Completion => (int)Dword.Bits(31, 16) + 1;

    public static QueueCountValue Pairs(int count) => new((uint)(count - 1) << 16 | (uint)(count - 1));
}

/// <summary>The Timestamp feature's data structure, 0Eh (NVMe 1.4, section 5.21.1.14).</summary>
internal readonly record struct Timestamp(ulong Value)
{
    private const ulong OriginIsHost = 1UL << 49;

    public Timestamp(ulong milliseconds, bool isSetByHost)
        : this(milliseconds.Bits(47, 0) | (isSetByHost ? OriginIsHost : 0))
    {
    }

    public ulong Milliseconds => Value.Bits(47, 0);
    public bool IsSetByHost => (Value & OriginIsHost) != 0;
}

/// <summary>The Temperature Threshold feature, 04h (NVMe 1.4, section 5.21.1.4).</summary>
internal readonly record struct TemperatureThresholdValue(uint Dword)
{
    public const int AllSensors = 0xF;
    public const int Under = 1;

    public static FieldLocation SensorField => FieldLocation.Dword(11, bit: 16);
    public static FieldLocation KindField => FieldLocation.Dword(11, bit: 20);

    public ushort Kelvins => (ushort)Dword.Bits(15, 0); // TMPTH

    /// <summary>TMPSEL: 0 is the composite temperature.</summary>
    public int Sensor => (int)Dword.Bits(19, 16);

    /// <summary>THSEL: 0 is over, 1 is under.</summary>
    public int Kind => (int)Dword.Bits(21, 20);
}

/// <summary>The Host Controlled Thermal Management feature, 10h, in kelvins (NVMe 1.4, section 5.21.1.16).</summary>
internal readonly record struct ThermalManagementValue(uint Dword)
{
    public int Light => (int)Dword.Bits(31, 16); // TMT1
    public int Heavy => (int)Dword.Bits(15, 0); // TMT2
}
