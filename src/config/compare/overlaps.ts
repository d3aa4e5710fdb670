/** Where the paths of two APIs may meet. */
import type { Api } from "../../policy/api.ts";
import { parsePathPattern } from "../../router/router.ts";

/** A label, a segment and a method that no configuration has. */
export const OTHER = "zz0unnamed0zz";

/** A parameter is undefined. */
type Segments = readonly (string | undefined)[];

export function isRegex(api: Api): boolean {
  return api.match === "regex";
}

export function segmentsOf(api: Api): Segments {
  return parsePathPattern(api.path).map(({ param, text }) => (param === undefined ? text : undefined));
}

/** The most general path under both, if there is one. */
function overlap(a: Segments, b: Segments): Segments | undefined {
  const [long, short] = a.length >= b.length ? [a, b] : [b, a];
  const fits = short.every((text, i) => !text || !long[i] || text.toLowerCase() === long[i].toLowerCase());
  return fits ? long.map((text, i) => text ?? short[i]) : undefined;
}

/** The whole segments that every match of a regex starts with, as far as its plain beginning shows them. */
function knownStart(api: Api): Segments {
  if (!isRegex(api)) return segmentsOf(api);
  const outsideGroups = api.path.replace(/\\.|\[[^\]]*\]/g, "_").replace(/\([^()]*\)/g, "_");
  const start = outsideGroups.includes("|") ? "" : (/^\^((?:\/[\w-]+)*)\/(?![?*{])/.exec(api.path)?.[1] ?? "");
  return start.split("/").slice(1);
}

/** Finds the patterns that may overlap one without looking at the thousands that cannot. */
class PatternTree {
  readonly #children = new Map<string | undefined, PatternTree>();
  readonly #ends: Segments[] = [];

  add(pattern: Segments, depth = 0): void {
    if (depth === pattern.length) this.#ends.push(pattern);
    else
      this.#children
        .getOrInsertComputed(pattern[depth]?.toLowerCase(), () => new PatternTree())
        .add(pattern, depth + 1);
  }

  *near(pattern: Segments, depth = 0): Generator<Segments> {
    yield* this.#ends;
    const text = pattern[depth]?.toLowerCase();
    for (const key of text === undefined ? this.#children.keys() : [text, undefined]) {
      yield* this.#children.get(key)?.near(pattern, depth + 1) ?? [];
    }
  }
}

/** A path for each way in which one of `changed` overlaps one of `all`. */
export function samplePaths(changed: readonly Api[], all: readonly Api[]): Set<string> {
  const patterns = all.filter((api) => !isRegex(api)).map(segmentsOf);
  const tree = new PatternTree();
  for (const pattern of patterns) tree.add(pattern);
  const deepest = patterns.reduce((most, { length }) => Math.max(most, length), 0);
  const tellsCase = all.some(({ endpoint }) => endpoint.caseSensitive);
  const paths = new Set<string>();
  for (const own of changed.map(knownStart)) {
    for (const shape of [own, ...tree.near(own).map((other) => overlap(own, other) ?? own)]) {
      const text = shape.map((segment) => `/${segment ?? OTHER}`).join("");
      for (const spelling of tellsCase ? [text, text.toUpperCase(), text.toLowerCase()] : [text]) {
        const path = spelling.toWellFormed().split("/").map(encodeURIComponent).join("/");
        // The path itself, just below it, and below where any exact API reaches.
        for (const more of [0, 1, deepest + 1]) paths.add(path + `/${OTHER}`.repeat(more) || "/");
      }
    }
  }
  return paths;
}

/** The APIs among `others` that a regex may share requests with. Undefined stands for requests that fit none. */
export function neighbours(regex: Api, others: readonly Api[]): (Api | undefined)[] {
  const start = knownStart(regex);
  const sharesMethod = ({ methods }: Api): boolean =>
    !methods || !regex.methods || methods.some((each) => regex.methods?.includes(each));
  const near = others.filter((api) => api.match !== "exact" && sharesMethod(api) && overlap(start, knownStart(api)));
  const coversAll = (api: Api): boolean =>
    !isRegex(api) && !api.methods && !api.endpoint.caseSensitive && segmentsOf(api).length <= start.length;
  const depth = Math.max(-1, ...near.filter(coversAll).map((api) => segmentsOf(api).length));
  return [...near.filter((api) => isRegex(api) || segmentsOf(api).length >= depth), ...(depth < 0 ? [undefined] : [])];
}
