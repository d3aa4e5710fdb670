/** JSON that only one reading can be made of. */
import { Mismatch, shown } from "./mismatch.ts";

/** Validation recurses once for each level. */
const DEEPEST = 64;

const SPACE = 0x20;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** Where the string that opens at `start` closes. */
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end !== -1; end = text.indexOf('"', end + 1)) {
    let before = end - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((end - before) % 2 === 1) return end;
  }
  return text.length;
}

/** No fewer than the entries of the text's objects, and more only if a string holds something like the end of a key. */
function mostEntries(text: string): number {
  let entries = 0;
  for (let at = text.indexOf(":"); at !== -1; at = text.indexOf(":", at + 1)) {
    let before = at - 1;
    while (text.charCodeAt(before) <= SPACE) before--;
    if (text.charCodeAt(before) === QUOTE) entries++;
  }
  return entries;
}

/** NaN if it is nested too deeply. */
function entriesIn(value: object, depth: number): number {
  if (depth > DEEPEST) return Number.NaN;
  let entries = 0;
  if (Array.isArray(value)) {
    for (const item of value) if (typeof item === "object" && item !== null) entries += entriesIn(item, depth + 1);
    return entries;
  }
  for (const key in value) {
    const item = (value as Record<string, unknown>)[key];
    entries += typeof item === "object" && item !== null ? 1 + entriesIn(item, depth + 1) : 1;
  }
  return entries;
}

/** The first key that an object has twice. `text` is valid JSON. */
export function repeatedKey(text: string): { key: string; offset: number } | undefined {
  const open: Set<string>[] = [];
  let start = 0;
  let end = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text[at];
    if (char === '"') {
      start = at;
      end = at = endOfString(text, at);
    } else if (char === "{") open.push(new Set());
    else if (char === "}") open.pop();
    else if (char === ":") {
      const key: string = JSON.parse(text.slice(start, end + 1));
      if (open.at(-1)?.has(key)) return { key, offset: start };
      open.at(-1)?.add(key);
    }
  }
  return undefined;
}

/** Throws a Mismatch at `place`. A repeated key is one, since the upstream might read the other of the two. */
export function parseJson(text: string, place: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new Mismatch(`${place} is not valid JSON`);
  }
  if (typeof value !== "object" || value === null) return value;
  const entries = entriesIn(value, 1);
  if (Number.isNaN(entries)) throw new Mismatch(`${place} is nested more than ${DEEPEST} deep`);
  const repeated = entries === mostEntries(text) ? undefined : repeatedKey(text);
  if (repeated !== undefined) throw new Mismatch(`${place} has the key "${shown(repeated.key)}" twice`);
  return value;
}
