using System.CommandLine;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization.Metadata;
using NvmeTarget.Target.CommandLine;

namespace NvmeTarget.Target.Configuration;

/// <summary>A flag of <c>serve</c> and its environment variable, which both set one key of the config file.</summary>
internal sealed class ServeFlag
{
    private readonly string[] _keys;
    private readonly SettingAttribute _setting;
    private readonly JsonTypeInfo _type;

    private ServeFlag(string[] keys, SettingAttribute setting, JsonTypeInfo type)
    {
        _keys = keys;
        _setting = setting;
        _type = type;
        string[] usage = setting.Usage!.Split(' ');
        Option = new Option<string[]>(usage[0])
        {
            HelpName = usage[1],
            Description = IsList ? $"{setting.Description} (repeatable)" : setting.Description,
        };
    }

    public Option<string[]> Option { get; }

    private bool IsList => _type.Kind == JsonTypeInfoKind.Enumerable;

    /// <summary>The flags of the config file's keys, a drive's before the daemon's.</summary>
    public static IReadOnlyList<ServeFlag> All() => [.. Within(ConfigJson.Default.DaemonConfig, [])];

    public static IEnumerable<ServeFlag> OfDrive() => Within(ConfigJson.Default.DriveConfig, []);

    /// <summary>Sets this key in one of the two objects, from the flag if it was given and else from its variable.</summary>
    public void Apply(ParseResult parsed, JsonObject fromFlags, JsonObject fromVariables)
    {
        if (parsed.GetValue(Option) is [_, ..] values)
        {
            Apply(values, Option.Name, fromFlags);
        }
        else if (Variables.ValueOf(Option.Name) is { } value)
        {
            const StringSplitOptions Tidily = StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries;
            Apply(IsList ? value.Split(',', Tidily) : [value], Variables.NameOf(Option.Name), fromVariables);
        }
    }

    private static IEnumerable<ServeFlag> Within(JsonTypeInfo owner, string[] ownerKeys)
    {
        foreach (var property in owner.Properties.OrderBy(property => property.DeclaringType == typeof(DaemonConfig)))
        {
            var type = owner.Options.GetTypeInfo(property.PropertyType);
            string[] keys = [.. ownerKeys, property.Name];
            if (SettingAttribute.Of(property) is { Usage: not null } setting)
            {
                yield return new ServeFlag(keys, setting, type);
            }
            else if (type.Kind == JsonTypeInfoKind.Object)
            {
                foreach (var flag in Within(type, keys))
                {
                    yield return flag;
                }
            }
        }
    }

    private void Apply(string[] values, string source, JsonObject config)
    {
        if (!IsList && values.Length > 1)
        {
            throw new UsageException($"{source} is given twice, as '{values[0]}' and '{values[1]}'. Give it once.");
        }

        var owner = _keys[..^1].Aggregate(config, (outer, key) => (JsonObject)(outer[key] ??= new JsonObject()));
        owner[_keys[^1]] = IsList ? new JsonArray([.. values.Select(Read)]) : Read(values[0]);

        JsonNode Read(string text)
        {
            try
            {
                return Scalars.Read(text, IsList ? _type.ElementType! : _type.Type, _setting, Environment.CurrentDirectory);
            }
            catch (FormatException problem)
            {
                throw new UsageException($"{source}: {problem.Message}");
            }
        }
    }
}
