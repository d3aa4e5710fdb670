/** What answers a location's requests: an upstream, files, or nothing. */
import path from "node:path";
import type { Notes } from "../notes.ts";
import { escapeRegex } from "../regex.ts";
import { guards, type Snippet } from "../snippet.ts";
import type { Keys } from "../toml.ts";
import { SCRIPT } from "./inherit.ts";
import { choose, type Location } from "./locations.ts";
import type { Route } from "./order.ts";
import { type Disk, descendants, directive, formatNode, type Node, named } from "./read.ts";
import type { Server } from "./servers.ts";
import type { Target, Upstreams } from "./upstreams.ts";

export interface Context {
  readonly server: Server;
  readonly upstreams: Upstreams;
  readonly disk: Disk;
  readonly notes: Notes;
}

export interface Content {
  /** Keys of the `[[api]]`. */
  readonly keys: Keys;
  /** They go after the location's other directives. */
  readonly directives: readonly Node[];
}

/** Replaces the part of the path that the location matched. An earlier `rewrite … break` prevents that, as in nginx. */
function replacePrefix(node: Node, { path }: Location, replacement: string): Node {
  return directive(node, "rewrite", [`(?s)^${escapeRegex(path)}(.*)`, `${replacement}$1`, "break"]);
}

/** For a `proxy_pass` with variables, whose URI is sent in the place of the client's path and query. */
function replaceTarget(node: Node, uri: string): Node[] {
  if (/^(?:|\$request_uri|\$uri\$is_args\$args)$/.test(uri)) return [];
  const withoutQuery = uri.replace(/(?:\$is_args|\?)\$(?:args|query_string)$/, "");
  if (/\?|\$(?:request_uri|is_args)/.test(withoutQuery)) throw new Error("it builds its own query");
  // A regex forgets the captures of the one before it.
  return [
    directive(node, "set", ["$upstream_path", withoutQuery]),
    directive(node, "rewrite", ["^", `$upstream_path${withoutQuery === uri ? "?" : ""}`, "break"]),
  ];
}

/** The `proxy_redirect` that nginx implies, where Sluice's own rewriting of `Location` would not do the same. */
function defaultRedirect(node: Node, { origin, uri, hasVariables }: Target, location: Location): Node[] {
  const written = named(location.directives, "proxy_redirect");
  if (hasVariables || (written.length > 0 && !written.some(({ args }) => args[0] === "default"))) return [];
  return [directive(node, "proxy_redirect", uri ? [origin + uri, location.path] : [`${origin}/`, "/"])];
}

export function proxied(node: Node, { location, match }: Route, { server, upstreams, notes }: Context): Content {
  const script = [...server.script, ...named(location.directives, ...SCRIPT)];
  const target = upstreams.target(node, script);
  const { members, group, uri, hasVariables } = target;
  if (uri && !hasVariables && (location.kind === "regex" || location.kind === "named")) {
    throw new Error("as in nginx, it cannot have a path in a regex or named location");
  }
  if (target.origin.startsWith("https") && named(location.directives, "proxy_ssl_verify")[0]?.args[0] !== "on") {
    notes.add(node.where, "Sluice always verifies an upstream's certificate; upstream_ca adds a CA");
  }
  const replaces = !hasVariables && uri !== "" && uri !== location.path;
  const isRewritten = named(descendants(script), "rewrite").length > 0;
  const strips =
    replaces && match === "prefix" && /^[\w/.~-]*\/$/.test(uri) && !isRewritten && !/unix:/.test(members.join());
  const setsHost = named(location.directives, "proxy_set_header").some(({ args }) => args[0]?.toLowerCase() === "host");
  const directives = [
    ...(group && !setsHost ? [directive(node, "proxy_set_header", ["Host", group])] : []),
    ...(group || (replaces && !strips) ? defaultRedirect(node, target, location) : []),
    ...(hasVariables ? replaceTarget(node, uri) : replaces && !strips ? [replacePrefix(node, location, uri)] : []),
  ];
  const urls = members.map((member) => (strips ? member + uri.slice(0, -1) : member));
  const keys = {
    upstream: urls.length === 1 ? urls[0] : urls,
    strip_prefix: (strips && location.path !== "/") || undefined,
  };
  return { keys, directives };
}

/** `[files]` serves no name that starts with a dot, so a location for `.well-known` gets that folder as its root. */
function rooted(node: Node, location: Location, folder: string): Node[] {
  if (!/^\^?\/\\?\.well-known/.test(location.path)) return [{ ...node, args: [folder] }];
  return [
    directive(node, "root", [path.join(folder, ".well-known")]),
    directive(node, "rewrite", [String.raw`^/\.well-known(/.*)`, "$1", "break"]),
  ];
}

/** An `alias` as a `root` and a `rewrite`, since a regex API has no prefix to strip. */
function aliased(node: Node, location: Location, folder: string): Node[] {
  // Without the slash, `/img../secret` would leave the folder in nginx. Here the rewritten path is refused.
  const split = folder.lastIndexOf("/", folder.includes("$") ? folder.indexOf("$") : undefined);
  const isFolder = location.kind === "prefix" && !location.path.endsWith("/") && !folder.endsWith("/");
  const [root, rest] =
    isFolder && !folder.includes("$") ? [folder, ""] : [folder.slice(0, split) || "/", folder.slice(split)];
  const mapping =
    location.kind === "prefix"
      ? replacePrefix(node, location, rest)
      : directive(node, "rewrite", [location.pattern?.regex ?? "^", rest, "break"]);
  return [directive(node, "root", [root]), mapping];
}

/** nginx asks for an index file again by its path, which another location may guard or hand to PHP. */
function indexOf(location: Location, { server, notes }: Context): Node[] {
  if (location.kind === "exact" && !location.path.endsWith("/")) return [];
  const written = named(location.directives, "index");
  const names = written.length > 0 ? written.flatMap(({ args }) => args) : ["index.html"];
  const guardsOf = ({ directives }: Location): Node[] =>
    directives.filter(({ name }) => guards(name) && !/^(?:root|alias|try_files)$/.test(name));
  const own = guardsOf(location).map(formatNode);
  const folder = location.kind === "regex" ? "/" : location.path.replace(/\/?$/, "/");
  const safe = names.filter((name) => {
    const other = choose(server.locations, folder + name)?.location ?? location;
    // Which folders a regex covers is not known, so only a location that goes by the name counts.
    const isRival = location.kind !== "regex" || other.kind === "regex";
    if (!isRival || guardsOf(other).every((node) => own.includes(formatNode(node)))) return true;
    notes.add(location.where, `the index ${name} belongs to the location at ${other.where}, so it is not served here`);
    return false;
  });
  const isDefault = safe.join() === "index.html";
  // The directive needs a name, and no file has this one.
  return isDefault ? [] : [directive(written[0] ?? location, "index", safe.length > 0 ? safe : ["(none)"])];
}

/** `[files]` has a fallback under its own root. Any other is a request for that path, which is what an error page is. */
function triedFiles(location: Location, isMapped: boolean, { server }: Context): Node[] {
  const [node] = named(location.directives, "try_files");
  if (!node) return [];
  const last = node.args.at(-1) ?? "";
  const fallback = last.replace(/(?:\?|\$is_args).*/s, "");
  const isOwn = last.startsWith("=") || (!isMapped && choose(server.locations, fallback)?.location === location);
  if (isOwn && !last.startsWith("@")) return [node];
  return [{ ...node, args: [...node.args.slice(0, -1), "=404"] }, directive(node, "error_page", ["404", "=", last])];
}

export function served(node: Node, location: Location, context: Context, snippet: Snippet): Content {
  const written = node.args[0] ?? "";
  const folder = context.disk.resolve(written) + (written.endsWith("/") && written !== "/" ? path.sep : "");
  if (node.args.length !== 1 || written.startsWith("$")) {
    snippet.close(
      node.where,
      `\`${formatNode(node)}\` does not name one fixed folder`,
      "write root FOLDER; in [api.nginx]",
    );
    return { keys: {}, directives: [] };
  }
  const place = node.name === "root" ? rooted(node, location, folder) : aliased(node, location, folder);
  return {
    keys: {},
    directives: [...place, ...indexOf(location, context), ...triedFiles(location, place.length > 1, context)],
  };
}
