/** The `hosts` and `path` of a policy file. The parsers throw an Error that shows the fix. */

import { domainToASCII } from "node:url";
import { toByteString } from "../http/headers.ts";
import { canonicalHost } from "../http/host.ts";
import { CANONICAL, foldCase, OTHER_DIALECTS, readPath } from "../http/path.ts";

export interface PatternSegment {
  /** The name of a `:name` segment. */
  readonly param: string | undefined;
  readonly text: string;
  readonly folded: string;
}

export type PathPattern = readonly PatternSegment[];

const MOST_SEGMENTS = 64;

export function parseHostPattern(text: string): string {
  const written = text.trim();
  if (written === "*") throw new Error('leave "hosts" out to match any host');
  if (written.includes("/")) throw new Error('a host has no scheme or path: write it like "shop.example.com"');
  const wildcard = written.startsWith("*.") ? "*." : "";
  const name = written.slice(wildcard.length);
  const host = canonicalHost(/^[!-~]*$/.test(name) ? name : domainToASCII(name));
  if (host === undefined) {
    throw new Error(`"${text}" is not a host: write it like "shop.example.com", "*.example.com" or "[::1]"`);
  }
  return wildcard + host;
}

export function parsePathPattern(text: string): PathPattern {
  if (!text.startsWith("/")) throw new Error(`a path starts with a slash: write "/${text}"`);
  if (/[?#;]/.test(text)) throw new Error('routing ignores queries and ";params": remove that part of the path');
  if (/\/\*|\*$/.test(text)) {
    throw new Error('a path is already a prefix, so it needs no "*"; ":name" matches one segment');
  }
  const braced = /\/\{(\w+)\}/.exec(text);
  if (braced) throw new Error(`write ":${braced[1]}" for a segment that varies`);
  const { segments } = readPath(toByteString(text), CANONICAL);
  if (segments.length > MOST_SEGMENTS) throw new Error(`a path has at most ${MOST_SEGMENTS} segments`);
  const names = new Set<string>();
  return segments.map((segment) => {
    if (segment === "." || segment === "..") throw new Error('a path cannot hold "." or "..": write it resolved');
    const param = segment.startsWith(":") ? segment.slice(1) : undefined;
    if (param !== undefined) {
      if (!/^[A-Za-z][\w-]*$/.test(param)) throw new Error(`"${segment}" is not a name: write it like ":id"`);
      if (names.has(param)) throw new Error(`"${segment}" appears twice: rename one`);
      names.add(param);
    }
    return { param, text: segment, folded: foldCase(segment) };
  });
}

/** Whether `segments` start with `pattern`. */
export function startsWith(segments: readonly string[], pattern: PathPattern, caseSensitive: boolean): boolean {
  if (segments.length < pattern.length) return false;
  return pattern.every(({ param, text, folded }, i) => {
    const segment = segments[i] as string;
    return param !== undefined || segment === text || (!caseSensitive && foldCase(segment) === folded);
  });
}

/** How many of `path`'s bytes spell `pattern`; 0 if a stage has rewritten the path to something else. */
export function prefixLength(path: string, pattern: PathPattern, caseSensitive: boolean): number {
  for (const dialect of [...OTHER_DIALECTS, CANONICAL]) {
    const { segments, ends } = readPath(path, dialect, pattern.length);
    if (startsWith(segments, pattern, caseSensitive)) return ends[pattern.length - 1] ?? 0;
  }
  return 0;
}

/** Undefined stands for every method, and GET implies HEAD. */
export function accepts(methods: readonly string[] | undefined, method: string): boolean {
  return methods === undefined || methods.includes(method) || (method === "HEAD" && methods.includes("GET"));
}
