/** A server's locations, and how nginx chooses among them (ngx_http_core_find_location). */
import { toByteString } from "../../http/headers.ts";
import { parsePathRegex } from "../../router/regex.ts";
import { inherit } from "./inherit.ts";
import { type Node, named } from "./read.ts";
import { routerRegex } from "./regex.ts";

export interface Location {
  readonly kind: "exact" | "prefix" | "regex" | "named";
  /** As written, without the modifier. */
  readonly path: string;
  /** Such as `^~ /static/`. */
  readonly label: string;
  readonly where: string;
  /** It was written with `^~`. */
  readonly stopsRegexes: boolean;
  /** For a regex: its spelling for the router. */
  readonly pattern: { readonly regex: string; readonly isWider: boolean } | undefined;
  /** Those that hold in it, inherited ones included. */
  readonly directives: readonly Node[];
  readonly nested: readonly Location[];
}

export interface Choice {
  readonly location: Location;
  /** The path lacks the location's final slash, so nginx redirects to it. */
  readonly addsSlash: boolean;
  /** No regex can take the path away. */
  readonly isFinal: boolean;
}

function readLocation({ args, block = [], where }: Node, outer: readonly Node[]): Location {
  const [, joined = "", rest = ""] = /^(=|\^~|~\*?|)(.*)$/s.exec(args[0] ?? "") ?? [];
  const [modifier, path] = args.length === 2 ? [args[0] as string, args[1] as string] : [joined, rest];
  if (args.length > 2 || path === "" || !/^(?:=|\^~|~\*?|)$/.test(modifier)) {
    throw new Error(`${where}: write: location [=|^~|~|~*] PATH { … }`);
  }
  const isRegex = modifier.startsWith("~");
  const directives = inherit(outer, block).filter(({ name }) => name !== "location");
  return {
    kind: isRegex ? "regex" : modifier === "=" ? "exact" : path.startsWith("@") ? "named" : "prefix",
    path,
    label: `${modifier} ${path}`.trim(),
    where,
    stopsRegexes: modifier === "^~",
    pattern: isRegex ? routerRegex(path, modifier === "~*") : undefined,
    directives,
    nested: readLocations(block, directives),
  };
}

/** `outer` is what holds in the block that has the `nodes`. */
export function readLocations(nodes: readonly Node[], outer: readonly Node[]): Location[] {
  const locations = named(nodes, "location").map((node) => readLocation(node, outer));
  for (const [first, second] of Map.groupBy(locations, ({ kind, path }) => `${kind} ${path}`).values()) {
    if (second && second.kind !== "regex")
      throw new Error(`${second.where}: this location is already at ${first?.where}`);
  }
  return locations;
}

export function flatten(level: readonly Location[]): Location[] {
  return level.flatMap((location) => [location, ...flatten(location.nested)]);
}

/** The longest first. */
export function prefixesOf(level: readonly Location[]): Location[] {
  return level.filter(({ kind }) => kind === "prefix").sort((a, b) => b.path.length - a.path.length);
}

function redirectsTo({ kind, path, directives }: Location, uri: string): boolean {
  return kind !== "regex" && path === `${uri}/` && directives.some(({ name }) => name.endsWith("_pass"));
}

export function matchesRegex(regex: string, uri: string): boolean {
  return parsePathRegex(regex, true).test(toByteString(uri));
}

export function choose(level: readonly Location[], uri: string): Choice | undefined {
  const exact = level.find(({ kind, path }) => kind === "exact" && path === uri);
  if (exact) return { location: exact, addsSlash: false, isFinal: true };
  const prefix = prefixesOf(level).find(({ path }) => uri.startsWith(path));
  const slashed = level.filter((location) => prefix?.path !== uri && redirectsTo(location, uri));
  const target = slashed.find(({ kind }) => kind === "exact") ?? slashed[0];
  if (target) return { location: target, addsSlash: true, isFinal: true };

  const byPrefix = prefix && (choose(prefix.nested, uri) ?? { location: prefix, addsSlash: false, isFinal: false });
  if (byPrefix?.isFinal || prefix?.stopsRegexes) return byPrefix;
  const regex = level.find(({ pattern }) => pattern && matchesRegex(pattern.regex, uri));
  return regex ? { location: regex, addsSlash: false, isFinal: true } : byPrefix;
}
