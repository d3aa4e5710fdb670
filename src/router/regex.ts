/** The APIs with `match = "regex"`. */
import type { RE2JS } from "re2js";
import { CANONICAL, type Dialect, OTHER_DIALECTS, readPath } from "../http/path.ts";
import type { Api } from "../policy/api.ts";
import { accepts } from "./patterns.ts";
import type { Route } from "./router.ts";

const LARGEST_PROGRAM = 5000;

interface RegexRoute extends Route {
  readonly regex: RE2JS;
  /** Its named groups, which become parameters. */
  readonly groups: readonly (readonly [name: string, group: number])[];
}

/** Throws an Error that shows the fix. */
export function parsePathRegex(text: string, caseSensitive: boolean): RE2JS {
  // Loaded on first use, so that a gateway without regexes does not pay for the engine.
  const { RE2JS: engine } = require("re2js") as typeof import("re2js");
  // Without DOTALL, an encoded line break would take a path out of `^/admin/.*$`.
  const flags = engine.LOOKBEHINDS | engine.DOTALL | (caseSensitive ? 0 : engine.CASE_INSENSITIVE);
  let regex: RE2JS;
  try {
    regex = engine.compile(text, flags);
  } catch (error) {
    const reason = (error as Error).message.replace("error parsing regexp: ", "");
    const hint = /\(\?[=!]/.test(text)
      ? "there is no lookahead, so put an API for the exception before this one"
      : "its syntax is RE2's";
    throw new Error(`this regex is not valid (${reason}): ${hint}`);
  }
  if (regex.programSize() <= LARGEST_PROGRAM) return regex;
  throw new Error(`this regex has a size of ${regex.programSize()}, and the largest is ${LARGEST_PROGRAM}: shorten it`);
}

/** The path as a regex sees it: decoded, with single slashes and without `;params`. A final slash stays. */
function subjectOf(path: string, dialect: Dialect): string {
  const { segments, ends } = readPath(path, dialect);
  const endsInSlash = segments.length > 0 && /^(?:;[^/]*)?(?:\/|\\|%2f|%5c)/i.test(path.slice(ends.at(-1)));
  return `/${segments.map((segment) => segment.replaceAll("/", "%2F")).join("/")}${endsInSlash ? "/" : ""}`;
}

/** In many upstreams' regexes, `$` also matches before a final line break. */
function matches({ regex }: RegexRoute, subject: string): boolean {
  return regex.test(subject) || (subject.endsWith("\n") && regex.test(subject.slice(0, -1)));
}

function withParams(route: RegexRoute, subject: string): Route {
  if (route.groups.length === 0) return route;
  const found: readonly (string | undefined)[] = route.regex.exec(subject) ?? [];
  const params = route.groups.flatMap(([name, group]) => (found[group] == null ? [] : [[name, found[group]]]));
  return { api: route.api, pattern: route.pattern, params: Object.fromEntries(params) };
}

/** One host's, in file order. */
export class RegexRoutes {
  private readonly routes: RegexRoute[] = [];

  add(api: Api, regex: RE2JS): void {
    this.routes.push({ api, regex, groups: Object.entries(regex.namedGroups()), pattern: [], params: undefined });
  }

  /** The first that matches. Neither of two regexes is the narrower, so every reading of the path must agree. */
  find(path: string, method: string, plain: boolean): Route | "ambiguous" | undefined {
    const subject = plain ? path.replace(/\/\/+/g, "/") : subjectOf(path, CANONICAL);
    const route = this.first(subject, method);
    for (const dialect of plain ? [] : OTHER_DIALECTS) {
      const other = subjectOf(path, dialect);
      if (other !== subject && this.first(other, method) !== route) return "ambiguous";
    }
    return route && withParams(route, subject);
  }

  /** All that match, whatever their methods. */
  covering(path: string): Route[] {
    const subject = subjectOf(path, CANONICAL);
    return this.routes.filter((route) => matches(route, subject));
  }

  private first(subject: string, method: string): RegexRoute | undefined {
    return this.routes.find((route) => accepts(route.api.methods, method) && matches(route, subject));
  }
}
