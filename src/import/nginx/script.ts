/** The directives that run before a location's content: `set`, `if`, `return`, `rewrite` and `break`. */
import type { Snippet } from "../snippet.ts";
import type { Context } from "./content.ts";
import { SCRIPT } from "./inherit.ts";
import { choose, flatten, type Location } from "./locations.ts";
import type { Route } from "./order.ts";
import { descendants, directive, formatNode, type Node, named } from "./read.ts";
import type { Server } from "./servers.ts";

/** Regexes that every path matches, such as `^` and `^/(.*)$`. */
const ANY_PATH = /^\^?\/?(?:(?:\(\.\*\)|\.\*)\$?)?$/;
const REMEDY = "give those paths an [[api]] of their own, with the rewrite and the other location's directives";

/** A `return`, or a `rewrite` that redirects. */
export function answers({ name, args: [, replacement = "", flag = ""] }: Node): boolean {
  const redirects = /^(?:redirect|permanent)$/.test(flag) || /^(?:https?:\/\/|\$scheme)/.test(replacement);
  return name === "return" || (name === "rewrite" && redirects);
}

function endsScript(node: Node): boolean {
  return node.name === "break" || (node.name === "rewrite" && node.args[2] !== undefined && !answers(node));
}

/** The script, up to a directive that answers every request. Undefined if some request gets past it. */
export function finalAnswer(script: readonly Node[]): Node[] | undefined {
  const end = script.findIndex(
    (node) => answers(node) && (node.name === "return" || ANY_PATH.test(node.args[0] ?? "")),
  );
  const steps = script.slice(0, end + 1);
  return end < 0 || descendants(steps).some(endsScript) ? undefined : steps;
}

/** A file's first host need not be the server's first name. */
export function withServerName(node: Node, server: Server): Node {
  const { name } = server;
  if (name === undefined || !/^[\w.-]+$/.test(name) || (node.name === "if" && node.args[0]?.includes("$server_name")))
    return node;
  const args = node.args.map((word) => word.replace(/\$server_name\b|\$\{server_name\}/g, name.replace(/^\./, "")));
  return { ...node, args, block: node.block?.map((inner) => withServerName(inner, server)) };
}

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

/** Whether nginx would go on elsewhere after a directive, which has `rest` after it in its block. */
type Leaves = (node: Node, rest: readonly Node[]) => boolean;

/**
 * After a `rewrite`, Sluice stays in the same API. A request that nginx would hand to another location would miss that
 * location's guards, so it is refused.
 */
function confined(script: readonly Node[], leaves: Leaves, { notes }: Context, snippet: Snippet): Node[] {
  const problem = (node: Node): string =>
    `\`${formatNode(node)}\` makes nginx choose a location again, and Sluice stays in the API`;
  const isExit = (node: Node, i: number, block: readonly Node[]): boolean => leaves(node, block.slice(i + 1));
  return script.map((node, i) => {
    const exit = isExit(node, i, script) ? node : node.block?.find(isExit);
    if (exit === node && node.name === "rewrite") {
      notes.add(node.where, `${problem(node)}, so those paths get 403: ${REMEDY}`);
      return directive(node, "if", ["($uri", "~", node.args[0] ?? "", ")"], [directive(node, "return", ["403"])]);
    }
    if (exit) snippet.close(exit.where, problem(exit), REMEDY);
    return node;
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

/** The server's script, and then the location's. */
export function scriptOf(route: Route, context: Context, snippet: Snippet): Node[] {
  const { location } = route;
  const own = named(location.directives, ...SCRIPT);
  const moves = (node: Node): boolean =>
    node.name === "rewrite" && !answers(node) && !staysIn(location, node.args[1] ?? "", context);
  // What ends only the server's script in nginx would here end the location's too.
  const leavesServer: Leaves = (node) => moves(node) || node.name === "break" || (endsScript(node) && own.length > 0);
  const leavesLocation: Leaves = (node, rest) => {
    const flag = node.args[2] ?? named(rest, "break")[0]?.name;
    return flag !== "break" && moves(node);
  };
  return [
    ...confined(context.server.script, leavesServer, context, snippet),
    ...onArrival(route),
    ...confined(own, leavesLocation, context, snippet),
  ];
}
