import path from "node:path";
import type { Notes } from "../notes.ts";
import { type Importer, namer, type PolicyFile } from "../result.ts";
import { apiTables } from "./api.ts";
import type { Context } from "./content.ts";
import { DECLARATIONS, gatewayTables, portsOf } from "./gateway.ts";
import { flatten } from "./locations.ts";
import { type Route, routesOf } from "./order.ts";
import { Disk, descendants, directive, type Node, named, readConfiguration } from "./read.ts";
import { readServer } from "./servers.ts";
import { type Site, sitesOf } from "./sites.ts";
import { Upstreams } from "./upstreams.ts";

/** About nginx's own logs and connections. A variable that one of them declares fails where it is read. */
const OWN_SETTINGS = new RegExp(
  `^(?:${String.raw`access_log error_log log_format keepalive_timeout types http2 http3 http[23]_\w+ quic_\w+ client_header_\w+
    large_client_header_buffers \w+_pool_size ignore_invalid_headers underscores_in_headers merge_slashes \w+_cache_path
    ssl_(?!certificate$|certificate_key$|verify_client$|reject_handshake$)\w+ split_clients geoip\w* lua_\w+ init_\w*by_lua\w*
    js_(?:import|path|set|var) acme_\w+`.replace(/\s+/g, "|")})$`,
);

/** A whole nginx.conf, a file of `server` blocks as in conf.d, or a file of `location` blocks. */
function httpOf(top: readonly Node[], file: string, notes: Notes): readonly Node[] {
  for (const { name, where } of named(top, "stream", "mail", "rtmp"))
    notes.add(where, `Sluice serves only HTTP, so ${name} is left out`);
  const blocks = named(top, "http");
  const http = blocks.length > 0 ? blocks.flatMap(({ block }) => block ?? []) : top;
  for (const { where, problem } of blocks.length > 0 ? named(top, "include") : []) notes.add(where, problem ?? "");
  if (named(http, "server").length > 0) return http;
  if (named(top, "location").length > 0) return [directive({ where: file }, "server", [], [...top])];
  const reasons = [...notes.lines, ...named(http, "include").map(({ where, problem }) => `${where}: ${problem}`)];
  throw new Error([`${file} has no server block in it`, ...reasons].join("\n  "));
}

/** The tree without the settings that have no counterpart. They are listed once, not for each API. */
function withoutOwnSettings(nodes: readonly Node[], left: Set<string>): Node[] {
  return nodes.flatMap((node) => {
    // Certbot's file holds only protocols and ciphers.
    const isOwn = OWN_SETTINGS.test(node.name) || (node.problem && node.args[0]?.endsWith("/options-ssl-nginx.conf"));
    if (isOwn) left.add(node.problem ? "options-ssl-nginx.conf" : node.name);
    const holdsDirectives = node.block && /^(?:server|location|if)$/.test(node.name);
    return isOwn ? [] : holdsDirectives ? { ...node, block: withoutOwnSettings(node.block, left) } : node;
  });
}

function siteFile(site: Site, context: Context): PolicyFile {
  const { server, hosts, challenges } = site;
  const unique = namer();
  const pages = named(
    descendants(flatten(server.locations).flatMap(({ directives }) => directives)),
    "error_page",
    "try_files",
  ).map(({ args }) => args.at(-1));
  const namedRoutes = server.locations
    .filter(({ kind, path }) => kind === "named" && pages.includes(path))
    .map((location): Route => ({ location, path: `/${location.path}`, match: "exact", addsSlash: false }));
  const open = { ...site, gate: [] };
  const tables = [
    { header: "", keys: { hosts: hosts.length > 0 ? hosts : undefined, case_sensitive: true } },
    ...routesOf(challenges.slice(0, 1)).flatMap((route) =>
      apiTables(route, open, { ...context, server: { ...server, script: [], locations: challenges } }, unique),
    ),
    ...[...routesOf(server.locations), ...namedRoutes].flatMap((route) => apiTables(route, site, context, unique)),
  ];
  return { name: hosts[0]?.replace("*", "any") ?? "default", tables };
}

/** The source is an nginx.conf. */
export const importNginx: Importer = (job) => {
  const { notes, source } = job;
  const file = path.basename(source);
  const disk = new Disk(job);
  const left = new Set<string>();
  const http = withoutOwnSettings(httpOf(readConfiguration(job, disk), file, notes), left);
  if (left.size > 0)
    notes.add(
      file,
      `Sluice has its own logs, types, TLS and connection settings, so these are left out: ${[...left].join(", ")}`,
    );

  const shared = http.filter(({ name }) => ![...DECLARATIONS, "upstream"].includes(name));
  const ports = portsOf(named(http, "server").map((node) => readServer(node, shared, notes)));
  if (ports.length === 0) throw new Error(`${file} has no server on a TCP port`);
  const upstreams = new Upstreams(http, notes);
  const gateway = { name: "gateway", tables: gatewayTables(http, ports, disk, job) };
  return [
    gateway,
    ...sitesOf(ports, notes).map((site) => siteFile(site, { server: site.server, upstreams, disk, notes })),
  ];
};
