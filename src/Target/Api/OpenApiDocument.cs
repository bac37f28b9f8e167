using System.ComponentModel;
using System.Text.Json.Nodes;
using System.Text.Json.Schema;
using System.Text.Json.Serialization.Metadata;
using NvmeTarget.Control;

namespace NvmeTarget.Target.Api;

/// <summary>Describes the API in OpenAPI 3.1, from the rows and the types that serve it.</summary>
internal static class OpenApiDocument
{
    public const string Path = "/v1/openapi.json";

    private const string Json = "application/json";

    public static string Render()
    {
        var paths = new JsonObject();
        var newDrive = new JsonObject
        {
            ["type"] = "object",
            ["description"] = "An entry of the config file's list of drives. 'nvme-target schema' prints its keys.",
            ["required"] = new JsonArray("name"),
        };
        Add(paths, HttpMethod.Get, Operation.DrivesPath, "The drives", [], body: null, Reply("200", ControlJson.Default.IReadOnlyListDriveSummary));
        Add(paths, HttpMethod.Post, Operation.DrivesPath, "Open or create a drive, and serve it", [], newDrive, Reply("201", ControlJson.Default.DriveSummary));
        Add(paths, HttpMethod.Delete, Routes.DrivePath, "Stop a drive in order, and keep its folder", new JsonArray(DriveParameter()), body: null, Reply("204"));
        foreach (var operation in Operations.All)
        {
            Add(paths, operation);
        }

        return new JsonObject
        {
            ["openapi"] = "3.1.0",
            ["info"] = new JsonObject { ["title"] = "nvme-target control API", ["version"] = "1" },
            ["paths"] = paths,
            ["security"] = new JsonArray(new JsonObject(), new JsonObject { ["token"] = new JsonArray() }),
            ["components"] = new JsonObject
            {
                ["securitySchemes"] = new JsonObject { ["token"] = new JsonObject { ["type"] = "http", ["scheme"] = "bearer" } },
                ["responses"] = new JsonObject
                {
                    ["problem"] = new JsonObject { ["description"] = "A refusal", ["content"] = Content(Problems.ContentType, SchemaOf(ControlJson.Default.Problem)) },
                },
            },
        }.ToJsonString(new() { WriteIndented = true });
    }

    private static void Add(JsonObject paths, Operation operation)
    {
        var request = SchemaOf(operation.Request);
        var fields = request["properties"]?.AsObject() ?? [];
        JsonArray parameters = new(DriveParameter());
        foreach (var (name, schema) in fields.Where(field => operation.IsInPath(field.Key) || !operation.HasBody).ToList())
        {
            fields.Remove(name);
            request["required"]?.AsArray().RemoveAll(required => (string?)required == name);
            parameters.Add((JsonNode)Parameter(name, operation.IsInPath(name), schema!));
        }

        var replies = operation.HasReply ? Reply("200", operation.Reply) : Reply("204");
        Add(paths, operation.Method, Routes.DrivePath + operation.Path, operation.Summary, parameters, fields.Count == 0 ? null : request, replies);
    }

    private static void Add(JsonObject paths, HttpMethod method, string path, string summary, JsonArray parameters, JsonNode? body, JsonObject replies)
    {
        var entry = new JsonObject { ["summary"] = summary, ["parameters"] = parameters, ["responses"] = replies };
        if (body is not null)
        {
            entry["requestBody"] = new JsonObject { ["required"] = true, ["content"] = Content(Json, body) };
        }

        (paths[path] ??= new JsonObject())[method.Method.ToLowerInvariant()] = entry;
    }

    private static JsonObject DriveParameter() => Parameter(Routes.DriveParameter, isInPath: true, new JsonObject { ["type"] = "string" });

    private static JsonObject Parameter(string name, bool isInPath, JsonNode schema) =>
        new() { ["name"] = name, ["in"] = isInPath ? "path" : "query", ["required"] = isInPath, ["schema"] = schema };

    private static JsonObject Reply(string status, JsonTypeInfo? type = null) => new()
    {
        [status] = type is null
            ? new JsonObject { ["description"] = "Done" }
            : new JsonObject { ["description"] = "The result", ["content"] = Content(Json, SchemaOf(type)) },
        ["default"] = new JsonObject { ["$ref"] = "#/components/responses/problem" },
    };

    private static JsonObject Content(string mediaType, JsonNode schema) => new() { [mediaType] = new JsonObject { ["schema"] = schema } };

    private static JsonNode SchemaOf(JsonTypeInfo type) => type.GetJsonSchemaAsNode(new JsonSchemaExporterOptions
    {
        TreatNullObliviousAsNonNullable = true,
        TransformSchemaNode = (context, schema) =>
        {
            if (context.PropertyInfo?.AttributeProvider?.GetCustomAttributes(typeof(DescriptionAttribute), inherit: false) is [DescriptionAttribute text])
            {
                schema["description"] = text.Description;
            }

            return schema;
        },
    });
}
