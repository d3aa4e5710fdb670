/** The spellings of a path. Paths are byte strings, as they came off the wire. */
import { fromByteString, toByteString } from "./headers.ts";

/** Anything that gives a path more than one reading. */
const UNUSUAL = /[%;\\\x80-\xff]|\/\./;
const ENCODED = /[%\x80-\xff]/;
const ANY_SEPARATOR = /[/\\;]|%2f|%5c/i;
/** An unusual path is read several times over, and other requests wait meanwhile. */
const MOST_PARTS = 512;
const BROKEN_ESCAPE = /%(?![0-9a-f]{2})/i;
const ESCAPE = /%([0-9a-f]{2})/gi;
const DOT = /^(?:\.|%2e)$/i;
const DOT_DOT = /^(?:\.|%2e){2}$/i;
const HIDDEN_DOT_SEGMENT = /(?:^|[/\\])\.{1,2}(?:$|[/\\;])/;

/** One way in which servers split a path. */
export interface Dialect {
  readonly separator: RegExp;
  /** A segment of nothing but `;params` still counts as a segment. */
  readonly keepsBareParams: boolean;
}

/** Decodes before it splits, and takes a backslash for a slash. */
export const CANONICAL: Dialect = { separator: /\/|\\|%2f|%5c/gi, keepsBareParams: false };

export const OTHER_DIALECTS: readonly Dialect[] = [
  // Splits first, so that `%2F` is data inside a segment.
  { separator: /\//g, keepsBareParams: true },
  // Drops `;params` before it decodes, as servlet containers do.
  { separator: /;[^/]*|\/|\\|%2f|%5c/gi, keepsBareParams: false },
];

/** The message is fit for the client. */
export class PathError extends Error {}

export function isPlainPath(path: string): boolean {
  return !UNUSUAL.test(path);
}

export function decodePath(path: string): string {
  return path.replace(ESCAPE, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** Resolves dot segments (RFC 3986 §5.2.4) and keeps every other byte. Throws for a path that is unsafe to forward. */
export function resolveDots(path: string): string {
  if (BROKEN_ESCAPE.test(path)) throw new PathError("The path has a % that is not an escape");
  if (path.includes("%00")) throw new PathError("The path has a NUL byte");
  if (path.length > MOST_PARTS && path.split(ANY_SEPARATOR, MOST_PARTS + 1).length > MOST_PARTS) {
    throw new PathError("The path has too many segments");
  }
  const segments = path.slice(1).split("/");
  const kept: string[] = [];
  for (const [i, segment] of segments.entries()) {
    const up = DOT_DOT.test(segment);
    if (up && kept.pop() === undefined) throw new PathError("The path climbs above the root");
    if (up || DOT.test(segment)) {
      if (i === segments.length - 1) kept.push("");
    } else if (HIDDEN_DOT_SEGMENT.test(decodePath(segment))) {
      throw new PathError("The path has a hidden dot segment");
    } else {
      kept.push(segment);
    }
  }
  return `/${kept.join("/")}`;
}

/** A path's segments as text, decoded and without `;params`. Empty ones are left out. */
export interface Reading {
  readonly segments: readonly string[];
  /** For each segment, where the rest of the path starts after it. */
  readonly ends: readonly number[];
}

/** It stops after `most` segments. */
export function readPath(path: string, { separator, keepsBareParams }: Dialect, most = path.length): Reading {
  const segments: string[] = [];
  const ends: number[] = [];
  separator.lastIndex = 0;
  for (let start = 0; start < path.length && segments.length < most; ) {
    const found = separator.exec(path);
    const end = found?.index ?? path.length;
    const written = path.slice(start, end);
    const whole = ENCODED.test(written) ? fromByteString(decodePath(written)) : written;
    const params = whole.indexOf(";");
    const segment = params === -1 || (params === 0 && keepsBareParams) ? whole : whole.slice(0, params);
    if (segment !== "") {
      segments.push(segment);
      ends.push(end);
    }
    start = end + (found?.[0].length ?? 0);
  }
  return { segments, ends };
}

/** Upper case first, so that letters such as U+017F fold as they do in servers that compare upper case. */
export function foldCase(text: string): string {
  return text.toUpperCase().toLowerCase();
}

function escapeBytes(text: string, unsafe: RegExp): string {
  const bytes = /[^\0-\xff]/.test(text) ? toByteString(text) : text;
  return bytes.replace(unsafe, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}

/** A byte string as a path that a request line can carry, with its escapes kept and dot segments resolved. */
export function safePath(bytes: string): string {
  if (!bytes.startsWith("/")) throw new PathError('A path starts with "/"');
  return resolveDots(escapeBytes(bytes, /[^!-~]|[?#]|%(?![0-9a-fA-F]{2})/g));
}

/** A byte string as a query that a request line can carry, with its escapes kept. */
export function safeQuery(bytes: string): string {
  return escapeBytes(bytes, /[^!-~]|#/g);
}
