/** The APIs that match by prefix or exactly. */
import { foldCase } from "../http/path.ts";
import type { Api } from "../policy/api.ts";
import { accepts, startsWith } from "./patterns.ts";
import type { Route } from "./router.ts";

/**
 * With thousands of APIs a lookup's time goes to cache misses, so an entry holds what matching needs of its API, and
 * what many entries have in common is shared.
 */
export interface Entry extends Route {
  readonly depth: number;
  readonly exact: boolean;
  readonly methods: readonly string[] | undefined;
  readonly caseSensitive: boolean;
  /** For each segment, the name of its parameter. Undefined if there is none at all. */
  readonly paramNames: readonly (string | undefined)[] | undefined;
  /** The next less specific API that ends at the same node. */
  next: Entry | undefined;
}

/** A trie of case-folded segments. Most nodes have one literal child at most, which then needs no map. */
export class Node {
  firstSegment: string | undefined = undefined;
  firstChild: Node | undefined = undefined;
  others: Map<string, Node> | undefined = undefined;
  param: Node | undefined = undefined;
  entry: Entry | undefined = undefined;

  child(folded: string): Node | undefined {
    return folded === this.firstSegment ? this.firstChild : this.others?.get(folded);
  }

  addChild(folded: string): Node {
    const child = new Node();
    if (this.firstChild === undefined) {
      this.firstSegment = folded;
      this.firstChild = child;
    } else {
      this.others ??= new Map();
      this.others.set(folded, child);
    }
    return child;
  }

  entries(): Entry[] {
    const entries: Entry[] = [];
    for (let entry = this.entry; entry !== undefined; entry = entry.next) entries.push(entry);
    return entries;
  }
}

/** Exact before prefix, named methods before all methods, and a named HEAD before the one that GET implies. */
export function specificity({ match, methods }: Api): number {
  return (match === "exact" ? 4 : 0) + (methods ? 2 : 0) + (methods?.includes("HEAD") ? 1 : 0);
}

export function clashes(a: Entry, b: Entry): boolean {
  if (a.api.match !== b.api.match) return false;
  const [ours, theirs] = [a.api.methods, b.api.methods];
  if (ours && theirs ? !ours.some((method) => theirs.includes(method)) : ours !== theirs) return false;
  if (!a.api.endpoint.caseSensitive || !b.api.endpoint.caseSensitive) return true;
  return a.pattern.every(({ param, text }, i) => param !== undefined || text === b.pattern[i]?.text);
}

export function covers({ api, pattern }: Entry, segments: readonly string[]): boolean {
  if (api.match === "exact" && segments.length !== pattern.length) return false;
  return startsWith(segments, pattern, api.endpoint.caseSensitive);
}

function literalChild(node: Node, segment: string): Node | undefined {
  return node.firstChild && (node.child(segment) ?? node.child(foldCase(segment)));
}

/** The longest match; of two equally long, the one whose first differing segment is literal. */
export function search(node: Node, segments: readonly string[], depth: number, method: string): Entry | undefined {
  if (depth < segments.length) {
    const child = literalChild(node, segments[depth] as string);
    const byName = child && search(child, segments, depth + 1, method);
    const byParam = node.param && search(node.param, segments, depth + 1, method);
    if (byParam && (!byName || byParam.depth > byName.depth)) return byParam;
    if (byName) return byName;
  }
  for (let entry = node.entry; entry !== undefined; entry = entry.next) {
    if (!accepts(entry.methods, method) || (entry.exact && depth < segments.length)) continue;
    if (!entry.caseSensitive || covers(entry, segments)) return entry;
  }
  return undefined;
}

export function* entriesAlong(node: Node | undefined, segments: readonly string[], depth: number): Generator<Entry> {
  if (node === undefined) return;
  if (depth < segments.length) {
    yield* entriesAlong(literalChild(node, segments[depth] as string), segments, depth + 1);
    yield* entriesAlong(node.param, segments, depth + 1);
  }
  yield* node.entries();
}
