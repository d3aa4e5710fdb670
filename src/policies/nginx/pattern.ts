import type { RE2JS } from "re2js";
import { fromByteString, toByteString } from "../../http/headers.ts";
import { unshield } from "./literal.ts";
import { splitLookaheads } from "./lookahead.ts";
import { quote, SnippetError, type Word } from "./syntax.ts";

const LARGEST_PATTERN = 20_000;

/** A quoted run, an escape, a character class, or an anchor outside all three. */
const PIECE = /\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?|\$/gs;

/** What PCRE has and RE2 lacks, by the text at which RE2 stops. */
const BACKTRACKING: readonly (readonly [RegExp, feature: string, hint: string])[] = [
  [
    /^\(\?[=!]/,
    "lookahead after its fixed start",
    'test that part in an "if" of its own, as in: if ($uri !~ ^/api/) { … }',
  ],
  [/^(\\[1-9gk]|\(\?P=)/, "a backreference", "capture both parts and compare them: set $a $1; if ($a = $2) { … }"],
  [/^(\(\?>|[*+?]\+$|\{.*\}\+$)/, "an atomic group or a possessive quantifier", "write the plain group or quantifier"],
];

/** PCRE's `$` also matches before a final newline, so `\.php$` catches `/a.php%0A`. RE2's does not. */
function withPcreAnchors(source: string): string {
  const multiline = /\(\?[isU]{0,3}m/.test(source);
  return source.replace(PIECE, (piece) => (piece === "\\Z" || (piece === "$" && !multiline) ? "(?:\\n?\\z)" : piece));
}

/** `source` is all or part of the regex in the word. */
function compile(source: string, { text, offset }: Word, ignoreCase: boolean): RE2JS {
  // Loaded on first use, so that a gateway without regexes does not pay for the engine.
  const { RE2JS: engine, RE2JSSyntaxException } = require("re2js") as typeof import("re2js");
  const flags = engine.LOOKBEHINDS | engine.DISABLE_UNICODE_GROUPS | (ignoreCase ? engine.CASE_INSENSITIVE : 0);
  try {
    return engine.compile(withPcreAnchors(toByteString(source)), flags);
  } catch (error) {
    if (!(error instanceof RE2JSSyntaxException)) {
      throw new SnippetError(`the regex ${quote(text)} cannot be compiled: ${(error as Error).message}`, offset);
    }
    const piece = fromByteString(error.getPattern() ?? "");
    const [, feature, hint] = BACKTRACKING.find(([start]) => start.test(piece)) ?? [];
    if (feature) {
      throw new SnippetError(`this regex uses ${feature}, which the linear-time engine does not have`, offset, hint);
    }
    const where = piece.length > 0 && piece.length < 12 && text.includes(piece) ? ` at ${quote(piece)}` : "";
    const message = `the regex ${quote(text)} is not valid: ${error.getDescription()}${where}`;
    throw new SnippetError(message, offset, "regexes are written in RE2's syntax, which is most of PCRE's");
  }
}

/**
 * How many of a regex's `size` instructions can be at work on one byte. Of its plain letters, only those that equal
 * that byte can, and those next to an operator, so a list of words is far cheaper than its length suggests.
 */
function stepsPerByte(source: string, size: number): number {
  if (/\{|\\Q/.test(source)) return size;
  const letters = new Map<string, number>();
  let operators = 0;
  for (const char of toByteString(source).replace(PIECE, ".").toLowerCase()) {
    if (/[\w/=-]/.test(char)) letters.set(char, (letters.get(char) ?? 0) + 1);
    else operators++;
  }
  return Math.min(size, 2 + 2 * operators + Math.max(0, ...letters.values()));
}

/** An operator's regex over byte strings. Matching takes time in proportion to `weight` times the text's length. */
export class Pattern {
  readonly weight: number;
  /** The named groups: the variable that each sets, and its number. */
  readonly names: readonly (readonly [name: string, group: number])[];
  private readonly regex: RE2JS;
  private readonly conditions: readonly (readonly [RE2JS, wanted: boolean])[];

  constructor(word: Word, ignoreCase: boolean) {
    const { main, lookaheads } = splitLookaheads(unshield(word.text));
    this.regex = compile(main, word, ignoreCase);
    this.conditions = lookaheads.map(({ source, wanted }) => [compile(source, word, ignoreCase), wanted]);
    const size = this.conditions.reduce((sum, [regex]) => sum + regex.programSize(), this.regex.programSize());
    if (size > LARGEST_PATTERN) {
      const message = `this regex has a size of ${size}, and the largest is ${LARGEST_PATTERN}`;
      throw new SnippetError(message, word.offset, "shorten it, or use smaller counts in {…}");
    }
    this.weight = stepsPerByte(unshield(word.text), size);
    this.names = Object.entries(this.regex.namedGroups()).map(([name, group]) => [name.toLowerCase(), group]);
  }

  test(subject: string): boolean {
    for (const [regex, wanted] of this.conditions) if (regex.test(subject) !== wanted) return false;
    return this.regex.test(subject);
  }

  /** The groups by number. Several times dearer than `test`. */
  groups(subject: string): readonly (string | undefined)[] {
    return this.regex.exec(subject) ?? [];
  }
}
