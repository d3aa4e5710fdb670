/**
 * Apigee decides by conditions what Sluice decides by routing. This divides a proxy's requests by the methods and paths
 * that its conditions name, so that each such condition is plainly true or false within each division.
 */
import { type Comparison, type Condition, comparisonsOf } from "../../policies/fault-rule/condition.ts";
import { type Residue, simplify } from "./conditions.ts";

/** Paths below the base path. An undefined segment stands for any. */
export interface PathSet {
  readonly segments: readonly (string | undefined)[];
  /** False takes in longer paths too. */
  readonly exact: boolean;
}

/** Some requests. An undefined method stands for all that no condition names. */
export interface Division {
  readonly paths: PathSet;
  readonly method: string | undefined;
}

export interface Route<T> {
  readonly paths: PathSet;
  readonly methods: readonly string[] | undefined;
  readonly outcome: T;
}

const EVERY_PATH: PathSet = { segments: [], exact: false };
const MOST_PATH_SETS = 500;
const PLAIN_SEGMENT = /^[\w~@!$&'()+,=-][\w~@!$&'()+,=.:-]*$|^\.\w[\w.-]*$/;

/** The text that a comparison holds `variable` to, if it is one that routing could stand in for. */
function comparedText({ left, operator, right }: Comparison, variable: string): string | undefined {
  if (left.kind !== "variable" || left.name !== variable || right.kind !== "literal") return undefined;
  const routable = ["=", "!=", ":=", "Matches", "MatchesPath"].includes(operator);
  return routable && typeof right.value === "string" ? right.value : undefined;
}

function methodOf(comparison: Comparison): string | undefined {
  const text = comparedText(comparison, "request.verb");
  const method = comparison.operator === ":=" ? text?.toUpperCase() : text;
  return method !== undefined && /^[A-Z]+$/.test(method) ? method : undefined;
}

function pathsOf(comparison: Comparison): PathSet | undefined {
  const text = comparedText(comparison, "proxy.pathsuffix");
  if (text === undefined || !/^(?:\/|$)/.test(text)) return undefined;
  const written = text.split("/").filter(Boolean);
  const wildcards = comparison.operator === "MatchesPath";
  const exact = !(wildcards && written.at(-1) === "**");
  if (!exact && written.length === 1) return EVERY_PATH;
  const segments = written.map((segment, i) => {
    const varies = /^(?:\*|\{[^{}]*\})$/.test(segment) || (!exact && i === written.length - 1);
    return wildcards && varies ? undefined : segment;
  });
  return segments.every((segment) => segment === undefined || PLAIN_SEGMENT.test(segment))
    ? { segments, exact }
    : undefined;
}

/** The paths that are in both sets, if there are any. Like the router, it ignores letter case. */
function intersection(a: PathSet, b: PathSet): PathSet | undefined {
  const [short, long] = a.segments.length <= b.segments.length ? [a, b] : [b, a];
  if (short.exact && short.segments.length < long.segments.length) return undefined;
  const segments = long.segments.map((segment, i) => segment ?? short.segments[i]);
  const agree = short.segments.every((segment, i) => !segment || segment.toLowerCase() === segments[i]?.toLowerCase());
  return agree ? { segments, exact: a.exact || b.exact } : undefined;
}

function keyOf(paths: PathSet | undefined): string {
  return JSON.stringify(paths ?? null).toLowerCase();
}

function covers(outer: PathSet, inner: PathSet): boolean {
  return keyOf(intersection(outer, inner)) === keyOf(inner);
}

/** What is left of a condition for a division's requests, once their method and path are known. */
export function within(condition: Residue, division: Division): Residue {
  return simplify(condition, (comparison) => {
    const [method, paths] = [methodOf(comparison), pathsOf(comparison)];
    if (method === undefined && paths === undefined) return undefined;
    const same = paths ? covers(paths, division.paths) : method === division.method;
    return same !== (comparison.operator === "!=");
  });
}

/** With every overlap as a set of its own, the router's most specific match lies within all the others. */
function withOverlaps(sets: readonly PathSet[]): PathSet[] {
  const all = new Map([[keyOf(EVERY_PATH), EVERY_PATH]]);
  for (const set of sets) {
    for (const other of [...all.values()]) {
      const both = intersection(other, set);
      if (both && !all.has(keyOf(both))) all.set(keyOf(both), both);
    }
    if (all.size > MOST_PATH_SETS) throw new Error(`its conditions divide it into more than ${MOST_PATH_SETS} paths`);
  }
  return [...all.values()];
}

/** The routes that give each request its outcome. One is left out if a wider route would give the same. */
export function divide<T>(
  conditions: readonly Condition[],
  outcomeOf: (division: Division) => T,
  identify: (outcome: T) => string,
): Route<T>[] {
  const comparisons = conditions.flatMap(comparisonsOf);
  const methods = [undefined, ...new Set(comparisons.flatMap((comparison) => methodOf(comparison) ?? []))];
  const rows = withOverlaps(comparisons.flatMap((comparison) => pathsOf(comparison) ?? [])).map((paths) => ({
    paths,
    cells: methods.map((method) => {
      const outcome = outcomeOf({ paths, method });
      return { method, outcome, id: identify(outcome) };
    }),
  }));

  return rows.flatMap(({ paths, cells }) => {
    const wider = rows.filter((row) => row.paths !== paths && covers(row.paths, paths));
    const needed = cells.filter(({ id }, i) => wider.length === 0 || wider.some((row) => row.cells[i]?.id !== id));
    // A route for all other methods also takes the named ones, unless they have routes of their own.
    const general = needed.find(({ method }) => method === undefined);
    const named = general ? cells.filter(({ id }) => id !== general.id) : needed;
    const groups = [...(general ? [[general]] : []), ...Map.groupBy(named, ({ id }) => id).values()];
    return groups.map((group) => ({
      paths,
      methods: group[0] === general ? undefined : group.flatMap(({ method }) => method ?? []),
      outcome: group[0]?.outcome as T,
    }));
  });
}
