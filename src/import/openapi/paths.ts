/** Path templates, as the paths of APIs. */
import { parsePathPattern } from "../../router/patterns.ts";
import { escapeRegex } from "../regex.ts";

export interface ApiPath {
  readonly path: string;
  readonly match: "exact" | "regex";
  /** Equal for templates that the router cannot tell apart. */
  readonly identity: string;
  /** Of two regexes that overlap, the one with the lower rank must come first. */
  readonly rank: string;
}

const PARAMETER = /\{[^{}]*\}/g;

function segmentsOf(template: string): string[] {
  return template
    .replace(/[?#].*/s, "")
    .split("/")
    .filter(Boolean);
}

function isParameter(segment: string): boolean {
  return /^\{[^{}]*\}$/.test(segment);
}

/** Undefined if a segment is part parameter and part text, or is text that a path would read otherwise. */
function plainPath(segments: readonly string[]): string | undefined {
  if (segments.some((segment) => !isParameter(segment) && /^:|[{}*]/.test(segment))) return undefined;
  const nameOf = (segment: string, i: number): string =>
    /^\{[A-Za-z][\w-]*\}$/.test(segment) && segments.indexOf(segment) === i ? segment.slice(1, -1) : `part${i + 1}`;
  const path = `/${segments.map((segment, i) => (isParameter(segment) ? `:${nameOf(segment, i)}` : segment)).join("/")}`;
  parsePathPattern(path);
  return path;
}

function mayOverlap(a: readonly string[], b: readonly string[]): boolean {
  return (
    a.length === b.length &&
    a.every((own, i) => (own + b[i]).includes("{") || own.toLowerCase() === b[i]?.toLowerCase())
  );
}

/** Exact APIs are tried before regexes, so a template that could take a regex's paths must be a regex too. */
export function apiPaths(templates: readonly string[]): Map<string, ApiPath> {
  const all = new Map(templates.map((template) => [template, segmentsOf(template)]));
  const regexes = new Set([...all.values()].filter((segments) => plainPath(segments) === undefined));
  for (const regex of regexes) {
    for (const segments of all.values())
      if (segments.some(isParameter) && mayOverlap(segments, regex)) regexes.add(segments);
  }
  const pathOf = (segments: string[]): ApiPath => {
    const regex = segments.map((segment) => `/${segment.split(PARAMETER).map(escapeRegex).join("[^/]+")}`).join("");
    const rank = segments
      .map((segment) =>
        isParameter(segment) ? 2 : segment.includes("{") ? `1${999 - segment.replace(PARAMETER, "").length}` : 0,
      )
      .join();
    const own = regexes.has(segments)
      ? ({ path: `^${regex}/?$`, match: "regex" } as const)
      : ({ path: plainPath(segments) ?? "", match: "exact" } as const);
    return { ...own, identity: regex.toLowerCase(), rank: own.match === "regex" ? rank : "" };
  };
  return new Map(all.entries().map(([template, segments]) => [template, pathOf(segments)]));
}
