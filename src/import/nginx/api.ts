/** One location, as an `[[api]]` and its snippet. */
import { fateOf } from "../../policies/nginx/fates.ts";
import type { Section } from "../result.ts";
import { guards, Snippet } from "../snippet.ts";
import { type Content, type Context, proxied, served } from "./content.ts";
import { SCRIPT } from "./inherit.ts";
import { choose, flatten, type Location } from "./locations.ts";
import type { Route } from "./order.ts";
import { descendants, directive, formatNode, type Node, named } from "./read.ts";
import { answers, finalAnswer, type Site, withServerName } from "./sites.ts";

const NAMES_A_FILE = /^(?:auth_basic_user_file|proxy_ssl_(?:certificate|certificate_key|trusted_certificate))$/;
const FOR_FILES = /^(?:root|alias|index|try_files)$/;
const FOR_UPSTREAMS = /^(?:proxy|fastcgi|uwsgi|scgi|grpc|memcached)_/;
/** Read for `[gateway]`, or about the connection and not the request. */
const FOR_LISTENERS = /^(?:listen|server_name|ssl|ssl_\w+|set_real_ip_from|real_ip_\w+)$/;

const NOT_HTTP = "put an HTTP server in front of that service, and set upstream";
const HANDLERS = new Map([
  ["grpc_pass", ["Sluice does not forward gRPC", "leave this location to nginx"]],
  ["stub_status", ["Sluice has no status page here", "read /metrics on gateway.admin"]],
]);

/** Whether a `rewrite` that makes nginx choose a location again would always come back to this one. */
function staysIn(location: Location, replacement: string, { server }: Context): boolean {
  // nginx would run these again for the new path.
  const readsPath = ({ name, args }: Node): boolean =>
    name === "if" || name === "alias" || (name === "proxy_pass" && /\/\/.*[/$]/.test(args.join()));
  if (location.directives.some(readsPath)) return false;
  const [path = ""] = replacement.split("?");
  const [start = ""] = path.split("$");
  if (start === path) return choose(server.locations, path)?.location === location;
  const rivals = flatten(server.locations).filter((other) => other !== location && other.kind !== "named");
  const isRival = ({ kind, path }: Location): boolean => kind === "regex" || path.startsWith(start);
  return !rivals.some(isRival) && choose(server.locations, start || "/")?.location === location;
}

/**
 * After a `rewrite`, Sluice stays in the same API. A request that nginx would hand to another location would miss that
 * location's guards, so it is refused.
 */
function confinedScript(
  script: readonly Node[],
  isServers: boolean,
  location: Location,
  context: Context,
  snippet: Snippet,
): Node[] {
  const leaves = (node: Node, i: number, block: readonly Node[]): boolean => {
    const [, replacement = "", flag] = node.args;
    const breaks = flag === "break" || (flag === undefined && block.slice(i + 1).some(({ name }) => name === "break"));
    // A server's `break` ends only the server's script, but here it would end the location's too.
    if (isServers && (node.name === "break" || (node.name === "rewrite" && flag !== undefined && !answers(node)))) {
      if (node.name === "break" || named(location.directives, ...SCRIPT).length > 0) return true;
    }
    return (
      node.name === "rewrite" && !answers(node) && (isServers || !breaks) && !staysIn(location, replacement, context)
    );
  };
  const problem = (node: Node): string =>
    `\`${formatNode(node)}\` makes nginx choose a location again, and Sluice stays in the API`;
  const remedy = "give those paths an [[api]] of their own, with the rewrite and the other location's directives";
  return script.map((node, i) => {
    const inner = node.block?.find(leaves) ?? (node.name === "break" && leaves(node, i, script) ? node : undefined);
    if (inner) snippet.close(inner.where, problem(inner), remedy);
    if (inner || !leaves(node, i, script)) return node;
    context.notes.add(node.where, `${problem(node)}, so those paths get 403: ${remedy}`);
    return directive(node, "if", ["($uri", "~", node.args[0] ?? "", ")"], [directive(node, "return", ["403"])]);
  });
}

/** What the choice of a location does in nginx, besides choosing. */
function onArrival({ location, addsSlash }: Route): Node[] {
  const { path, pattern, directives } = location;
  const test = (...words: string[]): string[] => ["($uri", ...words, ")"];
  if (addsSlash) {
    const redirect = directive(location, "return", ["301", `${path}$is_args$args`]);
    return [directive(location, "if", test("=", path.slice(0, -1)), [redirect])];
  }
  const readsCaptures = descendants(directives).some(
    ({ name, args }) => name !== "rewrite" && /\$\{?\d/.test(args.join()),
  );
  const captures = pattern && !pattern.isWider && (readsCaptures || /\(\?P?<\w/.test(path));
  return captures ? [directive(location, "if", test("~", pattern.regex), [])] : [];
}

function contentOf(route: Route, context: Context, snippet: Snippet): Content {
  const { location } = route;
  const { directives } = location;
  const nothing = (status?: string): Content => ({
    keys: {},
    directives: status ? [directive(location, "return", [status])] : [],
  });
  const handler = directives.find(({ name }) => /_pass$|^stub_status$/.test(name));
  if (handler?.name === "proxy_pass") {
    for (const node of named(directives, "try_files")) {
      snippet.close(node.where, "try_files decides what reaches proxy_pass", "decide that in the upstream");
    }
    try {
      return proxied(handler, route, context);
    } catch (error) {
      snippet.close(handler.where, `\`${formatNode(handler)}\`: ${(error as Error).message}`, "set upstream");
      return nothing();
    }
  }
  if (handler) {
    const [problem = "Sluice speaks only HTTP to upstreams", remedy = NOT_HTTP] = HANDLERS.get(handler.name) ?? [];
    snippet.close(handler.where, `\`${formatNode(handler)}\`: ${problem}`, remedy);
    return nothing();
  }
  const [folder] = named(directives, "root", "alias");
  if (folder) return served(folder, location, context, snippet);
  if (named(directives, "allow", "deny").map(formatNode)[0] === "deny all;") return nothing("403");
  context.notes.add(location.where, "no root is set, so what nginx would look for in its html folder gets 404");
  return nothing("404");
}

/** Leaves out what has no effect on this location, and what `contentOf` has read. */
function settingsOf({ directives }: Location, content: Content, { disk }: Context, snippet: Snippet): Node[] {
  return directives.flatMap((node) => {
    const { name, args, where, problem } = node;
    if (problem) snippet.close(where, problem, "import again where that file can be read");
    if (name === "ssl_verify_client" && args[0] === "on") {
      snippet.close(where, "this server asks clients for certificates", "set client_ca in [auth]");
    }
    const isUnused = FOR_UPSTREAMS.test(name)
      ? !(name.startsWith("proxy_") && content.keys.upstream)
      : /^(?:allow|deny)$/.test(name) && named(content.directives, "return").length > 0;
    // It is the type of what `return` sends, and Sluice gives a file of no known type this one too.
    if (
      formatNode(node) === "default_type application/octet-stream;" &&
      named(descendants(directives), "return").length === 0
    )
      return [];
    const isRead =
      FOR_FILES.test(name) || FOR_LISTENERS.test(name) || /_pass$|^stub_status$/.test(name) || SCRIPT.includes(name);
    if (
      problem ||
      isUnused ||
      isRead ||
      fateOf(name)?.fate === "idle" ||
      formatNode(node) === "proxy_redirect default;"
    )
      return [];
    return NAMES_A_FILE.test(name) && args[0] ? { ...node, args: [disk.resolve(args[0]), ...args.slice(1)] } : node;
  });
}

function tablesOf(route: Route, keys: Content["keys"], site: Site, context: Context, snippet: Snippet): Section[] {
  const { location, path, match } = route;
  const { server } = context;
  if (location.pattern?.isWider) {
    snippet.close(
      location.where,
      `RE2 has no spelling of the regex ${location.path}`,
      "narrow path to what it matched",
    );
  }
  if (location.kind === "regex" && location.nested.length > 0) {
    snippet.close(
      location.where,
      "this regex location has locations inside it",
      "give each an [[api]] before this one",
    );
  }
  if (site.isConfined) {
    snippet.close(
      server.where,
      "this server listens on only some of its port's addresses",
      "allow only its clients in [ip]",
    );
  }
  const script = [
    ...site.gate,
    ...confinedScript(server.script, true, location, context, snippet),
    ...onArrival(route),
    ...confinedScript(named(location.directives, ...SCRIPT), false, location, context, snippet),
  ];
  const answer = descendants(script).some(
    ({ name, args }) => name === "break" || (name === "rewrite" && /^(?:break|last)$/.test(args[2] ?? "")),
  )
    ? undefined
    : finalAnswer(script);
  // Sluice sees that a snippet always answers only by a `return`.
  const end = answer?.at(-1)?.name === "rewrite" ? [directive(location, "return", ["404"])] : [];
  const content = answer ? { keys: {}, directives: end } : contentOf(route, context, snippet);
  const isFallback = ({ name }: Node): boolean => name === "error_page";
  const nodes = [
    ...(location.kind === "named" ? [directive(location, "internal", [])] : []),
    ...(answer ?? script),
    ...content.directives.filter(isFallback),
    ...settingsOf(location, content, context, snippet),
    ...content.directives.filter((node) => !isFallback(node)),
  ];
  for (const node of nodes) snippet.add(formatNode(withServerName(node, server)), node.where);
  return [
    {
      header: "[[api]]",
      keys: { ...keys, path, match: match === "prefix" ? undefined : match, ...content.keys },
      comment: location.where,
    },
    { header: "[api.nginx]", keys: {}, snippet },
  ];
}

/** `unique` gives an API's name. */
export function apiTables(route: Route, site: Site, context: Context, unique: (name: string) => string): Section[] {
  const { location } = route;
  const tables = (own: Route, methods?: string[]): Section[] =>
    tablesOf(own, { name: unique(location.label), methods }, site, context, new Snippet(context.notes));
  const fallback = named(location.directives, "try_files")[0]?.args.at(-1);
  const last = context.server.locations.find(({ kind, path }) => kind === "named" && path === fallback);
  if (!last || named(location.directives, "proxy_pass").length > 0) return tables(route);

  // Files answer only GET and HEAD. Any other request goes straight to the named location, under the guards of both.
  const added = location.directives.filter(
    (node) =>
      guards(node.name) &&
      !FOR_FILES.test(node.name) &&
      !FOR_UPSTREAMS.test(node.name) &&
      !last.directives.includes(node),
  );
  const isClash = added.some(
    ({ name }) =>
      !SCRIPT.includes(name) &&
      last.directives.some((other) => other.name === name || /^(?:allow|deny|satisfy)$/.test(other.name)),
  );
  const directives = isClash ? location.directives : [...added, ...last.directives];
  if (isClash)
    context.notes.add(location.where, `it and ${last.path} both have guards, so only GET and HEAD reach ${last.path}`);
  return isClash
    ? tables(route)
    : [...tables(route, ["GET"]), ...tables({ ...route, location: { ...location, directives } })];
}
