/** nginx's regexes and prefixes, as the regexes of APIs. */
import { parsePathRegex } from "../../router/regex.ts";
import { escapeRegex } from "../regex.ts";

/** The text with which every path that a regex matches must start. */
export function literalStart(regex: string): string {
  const start = /^\^((?:[\w/~-]|\\[./-])*)(?![*?{])/.exec(regex)?.[1] ?? "";
  const hasBranches = regex
    .replace(/\\.|\[[^\]]*\]/g, "")
    .replace(/\([^()]*\)/g, "")
    .includes("|");
  return hasBranches ? "" : start.replaceAll("\\", "");
}

function loads(regex: string): boolean {
  try {
    parsePathRegex(regex, true);
    return true;
  } catch {
    return false;
  }
}

/** A regex that ends by ruling out some words, as in `/\.(?!well-known)`, can say so by looking back instead. */
function withoutFinalLookahead(regex: string): string {
  const [, before, words] = /^([^|]*)\(\?!((?:[\w/|-]|\\[./-])+)\)(?:\.\*\$?)?$/.exec(regex) ?? [];
  if (before === undefined || words === undefined) return regex;
  const lengths = words.split("|").map((word) => word.replaceAll("\\", "").length);
  if (new Set(lengths).size === 1) return `${before}(?:.{0,${Number(lengths[0]) - 1}}$|.{${lengths[0]}}(?<!${words}))`;
  return literalStart(before) === before.slice(1) ? `${before}.*$(?<!${before}(?:${words}).*)` : regex;
}

/**
 * A location's regex in the router's syntax. If it has none, `isWider` is set, and the result matches at least the same
 * paths.
 */
export function routerRegex(written: string, ignoresCase: boolean): { regex: string; isWider: boolean } {
  const flags = ignoresCase ? "(?i)" : "";
  const same = flags + withoutFinalLookahead(written);
  if (loads(same)) return { regex: same, isWider: false };
  const wider = flags + written.replace(/(?<!\\)\(\?[=!](?:\\.|[^()\\]|\((?:\\.|[^()\\])*\))*\)/g, "");
  return { regex: loads(wider) ? wider : `${flags}^${escapeRegex(literalStart(written))}`, isWider: true };
}

/** `regex`, for the paths that start with `prefix` and with none of `exceptions`. */
export function confine(regex: string, prefix: string, exceptions: readonly string[]): string {
  const start = literalStart(regex) || "/";
  const tests = [
    ...(start.startsWith(prefix) ? [] : [`(?<=^${escapeRegex(prefix)}.*)`]),
    ...exceptions.flatMap((other) =>
      other.startsWith(start) || start.startsWith(other) ? `(?<!^${escapeRegex(other)}.*)` : [],
    ),
  ];
  return tests.length === 0 ? regex : `(?:${regex}).*$${tests.join("")}`;
}
