/** A lookahead at a fixed distance from the start is a second regex, so it needs no backtracking. */

export interface Lookahead {
  readonly source: string;
  /** Whether it must match, or must not. */
  readonly wanted: boolean;
}

/** Flags, `^`, and then plain characters and the openings of groups. */
const FIXED_START = /^(\(\?[is]+\))?\^((?:[\w/~@%=,:-]|\\\W|\((?!\?)|\(\?:|\(\?P?<\w+>)*)(?=\(\?[=!])/;
const OPENING = /\\.|\((?:\?:|\?P?<\w+>)?/g;
/** A quoted run, an escape, a character class, or any one character. */
const TOKEN = /\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?|./gs;
const QUANTIFIER = /[*+?{]/;

/** The length of the group with which `text` starts, or 0 if it is never closed. */
function groupLength(text: string): number {
  let depth = 0;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token === "(") depth++;
    else if (token === ")" && --depth === 0) return index + 1;
  }
  return 0;
}

/** Whether every match must pass through what came before `rest`, where `open` groups are still open. */
function isOnEveryPath(rest: string, open: number): boolean {
  let [depth, enclosing] = [open, open];
  for (const { 0: token, index } of rest.matchAll(TOKEN)) {
    if (token === "(") depth++;
    else if (token === "|" && depth === enclosing) return false;
    else if (token === ")" && --depth < enclosing) {
      enclosing = depth;
      if (QUANTIFIER.test(rest.charAt(index + 1))) return false;
    }
  }
  return !QUANTIFIER.test(rest.charAt(0));
}

/** Takes the leading lookaheads out of a regex. Any other stays in `main`, for the engine to refuse. */
export function splitLookaheads(source: string): { main: string; lookaheads: Lookahead[] } {
  const whole = { main: source, lookaheads: [] };
  const [start, flags = "", prefix = ""] = FIXED_START.exec(source) ?? [];
  if (start === undefined) return whole;
  const letters = prefix.replace(OPENING, (token) => (token.startsWith("(") ? "" : token));
  const open = prefix.match(OPENING)?.filter((token) => token.startsWith("(")).length ?? 0;
  const lookaheads: Lookahead[] = [];
  let main = start;
  let rest = source.slice(start.length);
  while (/^\(\?[=!]/.test(rest)) {
    const length = groupLength(rest);
    const [inner, wanted] = [rest.slice(3, length - 1), rest[2] === "="];
    // A group in a lookahead that must match would have a value, which a second regex cannot give it.
    if (length === 0 || (wanted && /\((?!\?:)/.test(inner))) return whole;
    lookaheads.push({ source: `${flags}^${letters}(?:${inner})`, wanted });
    // Repeated no times, it matches nothing and its groups keep their numbers.
    main += `(?:${inner}){0}`;
    rest = rest.slice(length);
  }
  return isOnEveryPath(rest, open) ? { main: main + rest, lookaheads } : whole;
}
