using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Routing;

namespace NvmeTarget.Target.Api;

/// <summary>Serves the page from the files that are built into the program. They hold no data, so they need no token.</summary>
internal static class PageFiles
{
    private const string Prefix = "page/";

    public static void Map(IEndpointRouteBuilder routes)
    {
        var program = typeof(PageFiles).Assembly;
        foreach (string resource in program.GetManifestResourceNames().Where(name => name.StartsWith(Prefix, StringComparison.Ordinal)))
        {
            routes.MapGet(resource == $"{Prefix}index.html" ? "/" : resource, async context =>
            {
                context.Response.ContentType = ContentTypeOf(resource);
                await using var content = program.GetManifestResourceStream(resource)!;
                await content.CopyToAsync(context.Response.Body);
            }).AllowAnonymous();
        }
    }

    private static string ContentTypeOf(string file) => Path.GetExtension(file) switch
    {
        ".html" => "text/html; charset=utf-8",
        ".css" => "text/css; charset=utf-8",
        ".js" => "text/javascript; charset=utf-8",
        ".svg" => "image/svg+xml",
        _ => "application/octet-stream",
    };
}
