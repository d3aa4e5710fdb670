/** Which way a changed value goes, by what its schema says. */
import { AddressSet } from "../../net/address-set.ts";
import type { Weaker } from "../../schema/options.ts";
import type { Rate } from "../../schema/units.ts";
import type { Effect } from "./change.ts";

export function isTable(value: unknown): value is Readonly<Record<string, unknown>> {
  if (typeof value !== "object" || value === null) return false;
  return [null, Object.prototype].includes(Object.getPrototypeOf(value));
}

function isRate(value: unknown): value is Rate {
  return isTable(value) && typeof value.count === "number" && typeof value.periodMs === "number";
}

/** Equal for equal values, so that long lists are compared in linear time. */
export function identity(value: unknown): string {
  const spell = (_key: string, part: unknown): unknown => {
    if (part instanceof Map || part instanceof Set) return [...part];
    const isLostInJson = part instanceof RegExp || ["bigint", "function"].includes(typeof part) || part === Infinity;
    return isLostInJson ? String(part) : part;
  };
  return JSON.stringify(value, spell) ?? "";
}

export function isSame(a: unknown, b: unknown): boolean {
  if (a instanceof AddressSet && b instanceof AddressSet) return !exceeds(a, b) && !exceeds(b, a);
  return a === b || Bun.deepEquals(a, b);
}

/** A list's items; a dictionary's pairs of a name and one value; any other value by itself. */
function entriesOf(value: unknown): string[] {
  if (value === undefined) return [];
  if (Array.isArray(value) || value instanceof Set) return [...value].map(identity);
  if (!isTable(value) && !(value instanceof Map)) return [identity(value)];
  const pairs = value instanceof Map ? [...value] : Object.entries(value);
  return pairs.flatMap(([name, item]) => [item].flat().map((each) => identity([name, each])));
}

/** Whether `value` has an entry that `other` lacks. */
function exceeds(value: unknown, other: unknown): boolean {
  if (value instanceof AddressSet) return value.beyond(other instanceof AddressSet ? other : undefined) !== undefined;
  const known = new Set(entriesOf(other));
  return entriesOf(value).some((entry) => !known.has(entry));
}

function amount(value: unknown, without: number): number {
  if (value === undefined) return without;
  return isRate(value) ? value.count / value.periodMs : Number(value);
}

const RULES: Readonly<Record<Extract<Weaker, string>, (before: unknown, after: unknown) => boolean>> = {
  higher: (before, after) => amount(after, Infinity) > amount(before, Infinity),
  "higher-or-0": (before, after) => (amount(after, 0) || Infinity) > (amount(before, 0) || Infinity),
  lower: (before, after) => amount(after, 0) < amount(before, 0),
  gains: (before, after) => exceeds(after, before),
  opens: (before, after) => before !== undefined && (after === undefined || exceeds(after, before)),
  loses: (before, after) => exceeds(before, after),
  on: (before, after) => !before && Boolean(after),
  off: (before, after) => Boolean(before) && !after,
  never: () => false,
};

/** A secret that takes another's place may be a routine renewal or a leaked one. Nothing here can tell which. */
export function judge(weaker: Weaker, before: unknown, after: unknown, isSecret: boolean): Effect {
  const weakens = typeof weaker === "string" ? RULES[weaker] : weaker;
  const [forth, back] = [weakens(before, after), weakens(after, before)];
  if (forth === undefined) return "unknown";
  if (forth && back && isSecret && entriesOf(before).length === entriesOf(after).length) return "unknown";
  if (forth) return "weaker";
  return back ? "stronger" : "neutral";
}
