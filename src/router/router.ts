import { CANONICAL, OTHER_DIALECTS, readPath } from "../http/path.ts";
import type { Api, Scope, Site } from "../policy/api.ts";
import type { Fault } from "../policy/fault.ts";
import { badRequest, methodNotAllowed, NO_ROUTE } from "../policy/faults.ts";
import { type PathPattern, parsePathPattern } from "./patterns.ts";
import { parsePathRegex, RegexRoutes } from "./regex.ts";
import { clashes, covers, type Entry, entriesAlong, Node, search, specificity } from "./trie.ts";

export { parseHostPattern, parsePathPattern } from "./patterns.ts";

export interface RoutedSite extends Site {
  readonly router: Router;
}

export interface Route {
  readonly api: Api;
  readonly pattern: PathPattern;
  readonly params: Readonly<Record<string, string>> | undefined;
}

/** A request that fits no API, and the policies that shape its refusal. */
export class Miss {
  constructor(
    readonly fault: Fault,
    readonly scope: Scope,
  ) {}
}

interface HostRoutes {
  readonly root: Node;
  readonly unrouted: Scope;
  /** How many segments can decide a match: those of the longest path, and one more if it is exact. */
  depth: number;
  regexes: RegexRoutes | undefined;
}

const AMBIGUOUS = badRequest("The path can be read as two different APIs");
const TOO_LONG = badRequest("The path is too long", 414);
/** It bounds the time that a host's regexes take. nginx takes no longer request line either. */
const LONGEST_FOR_REGEXES = 8192;

/** Finds a request's API, in time that grows with the number of regex APIs only. */
export class Router {
  /** By host pattern; files without `hosts` are under the empty string. */
  private readonly hosts = new Map<string, HostRoutes>();
  private hasWildcards = false;
  private readonly shared = new Map<string, unknown>();

  constructor(readonly unrouted: Scope) {}

  /** Returns the API that already has the same host, path and method, if there is one. Throws for a bad regex. */
  add(api: Api): Api | undefined {
    if (api.match === "regex") {
      const regex = parsePathRegex(api.path, api.endpoint.caseSensitive);
      for (const routes of this.routesFor(api)) {
        routes.regexes ??= new RegexRoutes();
        routes.regexes.add(api, regex);
      }
      return undefined;
    }
    const pattern = parsePathPattern(api.path);
    const names = pattern.map(({ param }) => param);
    const common = {
      api,
      pattern,
      params: undefined,
      depth: pattern.length,
      exact: api.match === "exact",
      methods: this.share(api.methods),
      caseSensitive: api.endpoint.caseSensitive,
      paramNames: names.some(Boolean) ? this.share(names) : undefined,
    };
    for (const routes of this.routesFor(api)) {
      routes.depth = Math.max(routes.depth, pattern.length + (api.match === "exact" ? 1 : 0));
      const node = pattern.reduce((parent, segment) => this.descend(parent, segment), routes.root);
      const entry: Entry = { ...common, next: undefined };
      const clash = node.entries().find((other) => clashes(entry, other));
      if (clash) return clash.api;
      const entries = [...node.entries(), entry].sort((a, b) => specificity(b.api) - specificity(a.api));
      for (const [i, each] of entries.entries()) each.next = entries[i + 1];
      node.entry = entries[0];
    }
    return undefined;
  }

  /** The policies for a request to `host` that is refused before it has an API. */
  scopeOf(host: string): Scope {
    return this.routesOf(host)?.unrouted ?? this.unrouted;
  }

  /** `path` has no dot segments. `plain` says that `isPlainPath` holds for it. */
  find(host: string, path: string, method: string, plain: boolean): Route | Miss {
    const routes = this.routesOf(host);
    if (routes === undefined) return new Miss(NO_ROUTE, this.unrouted);
    const found = plain ? findPlain(routes, path, method) : findInEveryDialect(routes, path, method);
    if (routes.regexes === undefined) return found;
    if (found instanceof Miss ? found.fault === AMBIGUOUS : found.api.match === "exact") return found;
    if (path.length > LONGEST_FOR_REGEXES) return new Miss(TOO_LONG, routes.unrouted);
    const matched = routes.regexes.find(path, method, plain);
    if (matched === "ambiguous") return new Miss(AMBIGUOUS, routes.unrouted);
    if (matched !== undefined || !(found instanceof Miss)) return matched ?? found;
    const near = [...routes.regexes.covering(path), ...covering(routes, readPath(path, CANONICAL).segments)];
    return explainMiss(routes, near);
  }

  private routesFor({ endpoint: { hosts, unrouted } }: Api): HostRoutes[] {
    return [...new Set(hosts.length > 0 ? hosts : [""])].map((host) => {
      this.hasWildcards ||= host.startsWith("*.");
      return this.hosts.getOrInsertComputed(host, () => ({ root: new Node(), unrouted, depth: 0, regexes: undefined }));
    });
  }

  private share<T>(value: T): T {
    return this.shared.getOrInsert(JSON.stringify([value]), value) as T;
  }

  private descend(node: Node, { param, folded }: PathPattern[number]): Node {
    if (param === undefined) return node.child(folded) ?? node.addChild(this.share(folded));
    node.param ??= new Node();
    return node.param;
  }

  private routesOf(host: string): HostRoutes | undefined {
    const exact = this.hosts.get(host);
    if (exact !== undefined) return exact;
    if (this.hasWildcards) {
      for (let dot = host.indexOf("."); dot !== -1; dot = host.indexOf(".", dot + 1)) {
        const routes = this.hosts.get(`*${host.slice(dot)}`);
        if (routes !== undefined) return routes;
      }
    }
    return this.hosts.get("");
  }
}

function plainSegments(path: string, most: number): string[] {
  const segments: string[] = [];
  for (let start = 1; start < path.length && segments.length < most; ) {
    const slash = path.indexOf("/", start);
    const end = slash === -1 ? path.length : slash;
    if (end > start) segments.push(path.slice(start, end));
    start = end + 1;
  }
  return segments;
}

function findPlain(routes: HostRoutes, path: string, method: string): Route | Miss {
  const segments = plainSegments(path, routes.depth);
  const entry = search(routes.root, segments, 0, method);
  return entry === undefined ? explainMiss(routes, covering(routes, segments)) : withParams(entry, segments);
}

/** The upstream may split an unusual path in another way, so the API is the narrowest that any reading leads to. */
function findInEveryDialect(routes: HostRoutes, path: string, method: string): Route | Miss {
  let { segments } = readPath(path, CANONICAL);
  let entry = search(routes.root, segments, 0, method);
  for (const dialect of OTHER_DIALECTS) {
    const reading = readPath(path, dialect).segments;
    const other = search(routes.root, reading, 0, method);
    // For the same API, a reading with fewer segments keeps an encoded slash inside its `:name` value.
    if (other === entry && reading.length < segments.length && other !== undefined) segments = reading;
    if (other === undefined || covers(other, segments)) continue;
    if (entry !== undefined && !covers(entry, reading)) return new Miss(AMBIGUOUS, routes.unrouted);
    entry = other;
    segments = reading;
  }
  return entry === undefined ? explainMiss(routes, covering(routes, segments)) : withParams(entry, segments);
}

function withParams(entry: Entry, segments: readonly string[]): Route {
  if (entry.paramNames === undefined) return entry;
  const params: Record<string, string> = {};
  entry.paramNames.forEach((name, i) => {
    if (name !== undefined) params[name] = segments[i] as string;
  });
  return { api: entry.api, pattern: entry.pattern, params };
}

function covering(routes: HostRoutes, segments: readonly string[]): Route[] {
  return [...entriesAlong(routes.root, segments, 0)].filter((entry) => covers(entry, segments));
}

/** `near` has the request's path but not its method. */
function explainMiss(routes: HostRoutes, near: readonly Route[]): Miss {
  if (near[0] === undefined) return new Miss(NO_ROUTE, routes.unrouted);
  const allowed = new Set(near.flatMap(({ api }) => api.methods ?? []));
  if (allowed.has("GET")) allowed.add("HEAD");
  return new Miss(methodNotAllowed([...allowed]), near[0].api.endpoint.unrouted);
}
