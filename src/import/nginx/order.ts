/**
 * The APIs that give each path the location that nginx would. An API's prefix is of whole segments and nginx's is of
 * letters, so a location keeps its plain path only where the two agree. The others become regexes, which are tried in
 * order.
 */

import { escapeRegex } from "../regex.ts";
import { choose, flatten, type Location, matchesRegex, prefixesOf } from "./locations.ts";
import { confine } from "./regex.ts";

export interface Route {
  readonly location: Location;
  readonly path: string;
  readonly match: "prefix" | "exact" | "regex";
  /** It also takes the location's path without the final slash, which it must redirect. */
  readonly addsSlash: boolean;
}

/** The paths that reach one level of locations. */
interface Region {
  readonly prefix: string;
  readonly exceptions: readonly string[];
}

const EVERYWHERE: Region = { prefix: "/", exceptions: [] };
const PLAIN_FOLDER = /^(?:\/[\w~-][\w.~-]*)+\/$/;

function isIn(path: string, { prefix, exceptions }: Region): boolean {
  return path.startsWith(prefix) && !exceptions.some((other) => path.startsWith(other));
}

/** A level's prefixes that a path can reach, each with the paths for which it is the longest. */
function regionsOf(level: readonly Location[], outer: Region): (readonly [Location, Region])[] {
  const prefixes = prefixesOf(level).filter(({ path }) => isIn(path, outer));
  return prefixes.map((location) => {
    const longer = prefixes.flatMap(({ path }) =>
      path !== location.path && path.startsWith(location.path) ? path : [],
    );
    return [location, { prefix: location.path, exceptions: [...outer.exceptions, ...longer] }];
  });
}

/** A prefix and those nested in it, the innermost first. */
function withNested([location, region]: readonly [Location, Region]): (readonly [Location, Region])[] {
  return [...regionsOf(location.nested, region).flatMap(withNested), [location, region]];
}

class Order {
  constructor(private readonly top: readonly Location[]) {}

  routes(): Route[] {
    const regions = regionsOf(this.top, EVERYWHERE);
    const hasRegexes = this.top.some(({ kind }) => kind === "regex");
    const [firm, yielding] = [true, false].map((stops) =>
      regions.filter(([location]) => (hasRegexes && location.stopsRegexes) === stops).flatMap(withNested),
    ) as [typeof regions, typeof regions];
    const others = yielding.map(([{ path }]) => path);
    const ahead = [
      ...this.#nestedFinals(this.top, EVERYWHERE),
      // A longer prefix without `^~` gives the regexes their turn back.
      ...firm.map(([location, { prefix, exceptions }]) =>
        this.#regex(location, this.#start(location), {
          prefix,
          exceptions: exceptions.filter((path) => others.includes(path)),
        }),
      ),
      ...this.#regexes(this.top, [EVERYWHERE]),
    ];
    const all = [...ahead, ...this.#prefixes(yielding.map(([location]) => location))];
    return [...this.#stolenRedirects(all), ...all];
  }

  #addsSlash(location: Location): boolean {
    const choice = location.path.endsWith("/") ? choose(this.top, location.path.slice(0, -1)) : undefined;
    return choice?.location === location && choice.addsSlash && location.path !== "/";
  }

  #start(location: Location): string {
    const { path, kind } = location;
    if (!this.#addsSlash(location)) return `^${escapeRegex(path)}${kind === "exact" ? "$" : ""}`;
    return `^${escapeRegex(path.slice(0, -1))}${kind === "exact" ? "/?$" : "(?:/|$)"}`;
  }

  #regex(location: Location, regex: string, { prefix, exceptions }: Region = EVERYWHERE): Route {
    const path = confine(regex, location.kind === "regex" ? prefix : "/", exceptions);
    return { location, path, match: "regex", addsSlash: this.#addsSlash(location) };
  }

  #regexes(level: readonly Location[], regions: readonly Region[]): Route[] {
    return level.flatMap((location) => {
      const { pattern } = location;
      return pattern ? regions.map((region) => this.#regex(location, pattern.regex, region)) : [];
    });
  }

  /** A level's exact locations, and the exact and regex locations inside its prefixes. Each of them ends the search. */
  #nestedFinals(level: readonly Location[], region: Region): Route[] {
    const exacts = level.filter(
      (location) => location.kind === "exact" && choose(this.top, location.path)?.location === location,
    );
    const routes = exacts.map((location): Route => {
      const route = this.#regex(location, this.#start(location));
      return location.path === "/" ? { ...route, path: "/", match: "exact" } : route;
    });
    for (const [{ nested }, inner] of regionsOf(level, region)) {
      const below = regionsOf(nested, inner);
      const stopped = below.flatMap(([{ stopsRegexes, path }]) => (stopsRegexes ? path : []));
      const resumed = below.flatMap(([{ stopsRegexes, path }, own]) =>
        !stopsRegexes && stopped.some((other) => path.startsWith(other)) ? own : [],
      );
      const open = { ...inner, exceptions: [...inner.exceptions, ...stopped] };
      routes.push(...this.#nestedFinals(nested, inner), ...this.#regexes(nested, [open, ...resumed]));
    }
    return routes;
  }

  /** Regexes are tried before plain paths, so whatever is below one that became a regex must be one too. */
  #prefixes(locations: readonly Location[]): Route[] {
    const distinct = locations.filter((location, i) => locations.findIndex(({ path }) => path === location.path) === i);
    const isFolder = (location: Location): boolean =>
      location.path === "/" || (PLAIN_FOLDER.test(location.path) && this.#addsSlash(location));
    const spelled = distinct.filter((location) => !isFolder(location));
    return prefixesOf(distinct).map((location) => {
      const route = this.#regex(location, this.#start(location));
      if (spelled.some(({ path }) => location.path.startsWith(path))) return route;
      return { ...route, path: location.path.slice(0, -1) || "/", match: "prefix" };
    });
  }

  /** nginx adds a slash before it tries any regex. */
  #stolenRedirects(routes: readonly Route[]): Route[] {
    return flatten(this.top).flatMap((location) => {
      const bare = location.path.slice(0, -1);
      if (!this.#addsSlash(location)) return [];
      const first = routes.find(({ match, path }) => match === "regex" && matchesRegex(path, bare));
      const taker = first ?? routes.find(({ path }) => path === bare);
      return taker?.location !== location ? this.#regex(location, `^${escapeRegex(bare)}$`) : [];
    });
  }
}

export function routesOf(locations: readonly Location[]): Route[] {
  return new Order(locations).routes();
}
