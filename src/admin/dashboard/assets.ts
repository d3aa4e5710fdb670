import { basename } from "node:path";
import page from "./page/index.html";

interface Asset {
  readonly type: string;
  readonly bytes: Uint8Array;
}

/** The handler of the dashboard's files. They hold no data: the page asks the JSON API for all that it shows. */
export async function loadDashboard(): Promise<(request: Request) => Response> {
  const assets = new Map<string, Asset>();
  for (const [path, file] of await bundledFiles()) {
    const route = path.endsWith(".html") ? "/" : `/${basename(path)}`;
    assets.set(route, { type: Bun.file(path).type, bytes: new Uint8Array(await file.arrayBuffer()) });
  }
  return (request) => {
    const asset = assets.get(new URL(request.url, "http://localhost").pathname);
    if (asset === undefined) return Response.json({ error: "There is no such route" }, { status: 404 });
    return new Response(asset.bytes, { headers: { "Content-Type": asset.type } });
  };
}

/** The compiler bundles the page into the binary. Run from source, it is bundled here, on first use. */
async function bundledFiles(): Promise<[path: string, file: Blob][]> {
  if (page.files) return page.files.map(({ path }) => [path, Bun.file(path)]);
  const { outputs } = await Bun.build({ entrypoints: [page.index], target: "browser", minify: true });
  return outputs.map((output) => [output.path, output]);
}
