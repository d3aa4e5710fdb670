/** One location, as an `[[api]]` and its snippet. */
import { fateOf } from "../../policies/nginx/fates.ts";
import type { Section } from "../result.ts";
import { guards, Snippet } from "../snippet.ts";
import { type Content, type Context, proxied, served } from "./content.ts";
import { SCRIPT } from "./inherit.ts";
import type { Location } from "./locations.ts";
import type { Route } from "./order.ts";
import { descendants, directive, formatNode, type Node, named } from "./read.ts";
import { finalAnswer, scriptOf, withServerName } from "./script.ts";
import type { Site } from "./sites.ts";

const NAMES_A_FILE = /^(?:auth_basic_user_file|proxy_ssl_(?:certificate|certificate_key|trusted_certificate))$/;
const HANDLER = /_pass$|^stub_status$/;
const FOR_FILES = /^(?:root|alias|index|try_files)$/;
const FOR_UPSTREAMS = /^(?:proxy|fastcgi|uwsgi|scgi|grpc|memcached)_/;
/** Read for `[gateway]`, or about the connection and not the request. */
const FOR_LISTENERS = /^(?:listen|server_name|ssl|ssl_\w+|set_real_ip_from|real_ip_\w+)$/;

const NOT_HTTP = "put an HTTP server in front of that service, and set upstream";
const HANDLERS = new Map([
  ["grpc_pass", ["Sluice does not forward gRPC", "leave this location to nginx"]],
  ["stub_status", ["Sluice has no status page here", "read /metrics on gateway.admin"]],
]);

function contentOf(route: Route, context: Context, snippet: Snippet): Content {
  const { location } = route;
  const { directives } = location;
  const nothing = (status?: string): Content => ({
    keys: {},
    directives: status ? [directive(location, "return", [status])] : [],
  });
  const handler = directives.find(({ name }) => HANDLER.test(name));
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

/** False for what has no effect on this location, and for what `contentOf` and `scriptOf` have read. */
function isSetting(node: Node, { directives }: Location, content: Content): boolean {
  const { name } = node;
  const isRead = [FOR_FILES, FOR_LISTENERS, HANDLER].some((names) => names.test(name)) || SCRIPT.includes(name);
  if (isRead || node.problem || fateOf(name)?.fate === "idle") return false;
  const text = formatNode(node);
  if (FOR_UPSTREAMS.test(name))
    return name.startsWith("proxy_") && "upstream" in content.keys && text !== "proxy_redirect default;";
  if (name === "allow" || name === "deny") return named(content.directives, "return").length === 0;
  // Sluice gives this type to a file of no known type anyway, so it matters only to a `return`.
  return text !== "default_type application/octet-stream;" || named(descendants(directives), "return").length > 0;
}

function withAbsolutePath(node: Node, { disk }: Context): Node {
  const [file, ...rest] = node.args;
  return NAMES_A_FILE.test(node.name) && file ? { ...node, args: [disk.resolve(file), ...rest] } : node;
}

/** Closes the API for the guards that are lost without any directive's failing to load. */
function closeForLosses(
  { pattern, kind, nested, path, where, directives }: Location,
  site: Site,
  snippet: Snippet,
): void {
  if (pattern?.isWider)
    snippet.close(where, `RE2 has no spelling of the regex ${path}`, "narrow path to what it matched");
  if (kind === "regex" && nested.length > 0) {
    snippet.close(where, "this regex location has locations inside it", "give each an [[api]] before this one");
  }
  if (site.isConfined) {
    const problem = "this server listens on only some of its port's addresses";
    snippet.close(site.server.where, problem, "allow only its clients in [ip]");
  }
  for (const node of directives) {
    if (node.problem) snippet.close(node.where, node.problem, "import again where that file can be read");
    if (formatNode(node) !== "ssl_verify_client on;") continue;
    snippet.close(node.where, "this server asks clients for certificates", "set client_ca in [auth]");
  }
}

function tablesOf(route: Route, keys: Content["keys"], site: Site, context: Context): Section[] {
  const { location, path, match } = route;
  const { server, notes } = context;
  const snippet = new Snippet(notes);
  closeForLosses(location, site, snippet);
  const script = [...site.gate, ...scriptOf(route, context, snippet)];
  const answer = finalAnswer(script);
  // Sluice sees that a snippet always answers only by a `return`.
  const end = answer?.at(-1)?.name === "rewrite" ? [directive(location, "return", ["404"])] : [];
  const content = answer ? { keys: {}, directives: end } : contentOf(route, context, snippet);
  const isFallback = ({ name }: Node): boolean => name === "error_page";
  const nodes = [
    ...(location.kind === "named" ? [directive(location, "internal", [])] : []),
    ...(answer ?? script),
    ...content.directives.filter(isFallback),
    ...location.directives
      .filter((node) => isSetting(node, location, content))
      .map((node) => withAbsolutePath(node, context)),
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
    tablesOf(own, { name: unique(location.label), methods }, site, context);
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
  if (isClash) {
    context.notes.add(location.where, `it and ${last.path} both have guards, so only GET and HEAD reach ${last.path}`);
    return tables(route);
  }
  const merged = { ...location, directives: [...added, ...last.directives] };
  return [...tables(route, ["GET"]), ...tables({ ...route, location: merged })];
}
