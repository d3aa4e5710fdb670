/** Replaces texts in a stream, as `sub_filter` does: the leftmost match first, in any case, and never in a replacement. */
import { lowerAscii } from "./escape.ts";

interface Rule {
  /** In lower case. */
  readonly sought: Buffer;
  readonly replacement: Buffer;
  /** Where it next matches in the text at hand. Below the cursor when that is not known. */
  next: number;
}

/** Output is handed on in pieces of about this size, so that many long replacements are never in memory together. */
const PIECE = 64 * 1024;
const NOTHING: Uint8Array = new Uint8Array(0);

function lowerCopy(bytes: Uint8Array): Buffer {
  const lower = Buffer.from(bytes);
  for (let i = 0; i < lower.length; i++) {
    const byte = lower[i] as number;
    if (byte >= 0x41 && byte <= 0x5a) lower[i] = byte | 0x20;
  }
  return lower;
}

export class Substitution {
  private rules: Rule[];
  /** The end of the text so far, if the rest of a match may follow it. Shorter than the longest text sought. */
  private held = NOTHING;

  /** `pairs` are byte strings. With `once`, each is replaced at most once. */
  constructor(
    pairs: readonly (readonly [sought: string, replacement: string])[],
    private readonly once: boolean,
  ) {
    this.rules = pairs
      .filter(([sought]) => sought !== "")
      .map(([sought, replacement]) => ({
        sought: Buffer.from(lowerAscii(sought), "latin1"),
        replacement: Buffer.from(replacement, "latin1"),
        next: -1,
      }));
  }

  *push(piece: Uint8Array, sequel: "more" | "pause" | "end"): Generator<Uint8Array> {
    const text = this.held.length > 0 ? Buffer.concat([this.held, piece]) : piece;
    const lower = lowerCopy(this.rules.length > 0 ? text : NOTHING);
    const undecided = (from: number): number =>
      sequel === "end" || this.rules.length === 0 ? text.length : this.firstOpenMatch(lower, from);
    for (const rule of this.rules) rule.next = -1;
    let parts: Uint8Array[] = [];
    let size = 0;
    let cursor = 0;
    let limit = undecided(0);
    for (let rule = this.leftmost(lower, 0); rule && rule.next < limit; rule = this.leftmost(lower, cursor)) {
      parts.push(text.subarray(cursor, rule.next), rule.replacement);
      size += rule.next - cursor + rule.replacement.length;
      cursor = rule.next + rule.sought.length;
      if (this.once) this.rules = this.rules.filter((other) => other !== rule);
      if (this.once || cursor > limit) limit = undecided(cursor);
      if (size < PIECE) continue;
      yield Buffer.concat(parts);
      [parts, size] = [[], 0];
    }
    this.held = limit < text.length ? Buffer.from(text.subarray(limit)) : NOTHING;
    const rest = text.subarray(cursor, limit);
    if (size + rest.length > 0) yield size > 0 ? Buffer.concat([...parts, rest]) : rest;
  }

  /** Of several that match at one place, the first that was written. */
  private leftmost(lower: Buffer, from: number): Rule | undefined {
    let found: Rule | undefined;
    for (const rule of this.rules) {
      if (rule.next < from) {
        const at = lower.indexOf(rule.sought, from);
        rule.next = at < 0 ? Number.POSITIVE_INFINITY : at;
      }
      if (!found || rule.next < found.next) found = rule;
    }
    return found;
  }

  /** The first place at which the rest of the text is only the start of something sought, or else the end. */
  private firstOpenMatch(lower: Buffer, from: number): number {
    let first = lower.length;
    for (const { sought } of this.rules) {
      for (let at = Math.max(from, lower.length - sought.length + 1); at < first; at++) {
        if (lower[at] === sought[0] && lower.compare(sought, 0, lower.length - at, at) === 0) first = at;
      }
    }
    return first;
  }
}
