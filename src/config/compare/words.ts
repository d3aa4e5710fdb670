/** Words for a changed value. They quote only what was written, where secrets are masked, and addresses. */
import { AddressSet } from "../../net/address-set.ts";
import { inlineToml } from "../../schema/inline-toml.ts";
import { some } from "./change.ts";
import { identity, isSame, isTable } from "./judge.ts";

export interface Value {
  /** What is compared. */
  readonly meant: unknown;
  /** What may be shown: the written value, or the default. */
  readonly shown: unknown;
}

const LONGEST_QUOTED = 80;

function quotable(shown: unknown): string | undefined {
  const text = shown === undefined ? undefined : inlineToml(shown);
  return text !== undefined && text.length <= LONGEST_QUOTED ? text : undefined;
}

/** The entries of `value` that `other` lacks, or undefined if they cannot be named. */
function namesBeyond({ meant, shown }: Value, other: unknown): string[] | undefined {
  if (meant instanceof AddressSet) return [meant.beyond(other instanceof AddressSet ? other : undefined) ?? []].flat();
  if (meant === undefined) return [];
  if (isTable(meant)) return Object.keys(meant).filter((name) => !isTable(other) || !Object.hasOwn(other, name));
  const items = [shown].flat();
  if (!Array.isArray(meant) || items.length !== meant.length) return undefined;
  const known = new Set([other ?? []].flat().map(identity));
  return items.filter((_, index) => !known.has(identity(meant[index]))).map(inlineToml);
}

function describeEntries(before: Value, after: Value): string | undefined {
  const [gained, lost] = [namesBeyond(after, before.meant), namesBeyond(before, after.meant)];
  if (!gained || !lost) return undefined;
  const [old, now] = [before.meant, after.meant];
  // An entry may be written as it was, and yet stand for another secret or file.
  const bothWays = new Set(gained).intersection(new Set(lost));
  const altered =
    isTable(old) && isTable(now)
      ? Object.keys(now).filter((name) => Object.hasOwn(old, name) && !isSame(old[name], now[name]))
      : [...bothWays];
  const [gains, loses] = [gained, lost].map((names) => names.filter((name) => !bothWays.has(name))) as [
    string[],
    string[],
  ];
  const parts = Object.entries({ gains, loses, changes: altered }).filter(([, names]) => names.length > 0);
  return parts.map(([verb, names]) => `${verb} ${some(names)}`).join("; ") || undefined;
}

/** The predicate of a sentence about a key. With `hasEntries`, it names those that came and went. */
export function describeValues(before: Value, after: Value, hasEntries: boolean): string {
  const [was, is] = [quotable(before.shown), quotable(after.shown)];
  if (after.meant === undefined) return was ? `is removed (it was ${was})` : "is removed";
  if (before.meant === undefined) return is ? `is set to ${is}` : "is set";
  const entries = hasEntries ? describeEntries(before, after) : undefined;
  return entries ?? (was && is && was !== is ? `changes from ${was} to ${is}` : "changes");
}
