namespace NvmeTarget.Tests.Common;

/// <summary>Keys in the interchange formats. Each is a run of counting bytes, and no secret.</summary>
internal static class TestKeys
{
    /// <summary>Bytes 00h to 1Fh, used as they are.</summary>
    public const string HostSecret = "DHHC-1:00:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh+KfiaR:";

    /// <summary>Bytes 40h to 6Fh, transformed with SHA-384.</summary>
    public const string ControllerSecret = "DHHC-1:02:QEFCQ0RFRkdISUpLTE1OT1BRUlNUVVZXWFlaW1xdXl9gYWJjZGVmZ2hpamtsbW5voBXMjQ==:";

    public const string OtherSecret = "DHHC-1:00:gIGCg4SFhoeIiYqLjI2Oj5CRkpOUlZaXmJmam5ydnp9vmVbU:";

    /// <summary>Bytes 00h to 1Fh, retained with SHA-256.</summary>
    public const string Tls256 = "NVMeTLSkey-1:01:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh+KfiaR:";

    /// <summary>Bytes 40h to 6Fh, retained with SHA-384.</summary>
    public const string Tls384 = "NVMeTLSkey-1:02:QEFCQ0RFRkdISUpLTE1OT1BRUlNUVVZXWFlaW1xdXl9gYWJjZGVmZ2hpamtsbW5voBXMjQ==:";
}
