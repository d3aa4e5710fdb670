/**
 * Keeps a value from the environment from being read as syntax. nginx has no escape for `$`, so each special character
 * gives way to a Unicode noncharacter while the snippet is read. One for one, which leaves every offset as it was.
 */
import type { Span } from "../../policy/policy.ts";

const SPECIAL = "$\"'\\;{}#";
const FIRST_STAND_IN = 0xfdd0;

/** A value with a line to itself is a piece of the snippet, and stays syntax. */
export function shield(source: string, spans: readonly Span[]): string {
  let result = "";
  let copied = 0;
  for (const [start, end] of spans) {
    const before = source.slice(source.slice(0, start).lastIndexOf("\n") + 1, start);
    if (before.trim() === "" && /^[ \t\r]*(?:\n|$)/.test(source.slice(end))) continue;
    result += source.slice(copied, start);
    result += source
      .slice(start, end)
      .replace(/[$"'\\;{}#]/g, (char) => String.fromCharCode(FIRST_STAND_IN + SPECIAL.indexOf(char)));
    copied = end;
  }
  return result + source.slice(copied);
}

export function unshield(text: string): string {
  return text.replace(/[\ufdd0-\ufdd7]/g, (char) => SPECIAL.charAt(char.charCodeAt(0) - FIRST_STAND_IN));
}

/** Masks each quotation in a message that reaches into a value, even one that is cut short. `source` is shielded. */
export function conceal(message: string, source: string, spans: readonly Span[]): string {
  return message.replace(/"([^"]+?)…?"/g, (quotation, inner: string) => {
    const reach = inner.length - 1;
    const overlaps = spans.some(([start, end]) =>
      source.slice(Math.max(0, start - reach), end + reach).includes(inner),
    );
    return overlaps || unshield(inner) !== inner ? '"***"' : quotation;
  });
}
