/** Two tables of one schema, key by key. */
import path from "node:path";
import { AddressSet } from "../../net/address-set.ts";
import type { WrittenKeys } from "../../policy/api.ts";
import { type Shape, valuesOf } from "../../schema/shape.ts";
import type { Difference, Effect } from "./change.ts";
import { isSame, isTable, judge } from "./judge.ts";
import { describeValues, type Value } from "./words.ts";

/** A table, in one of the two configurations. */
export interface Side {
  readonly keys: WrittenKeys;
  /** Values that are compared in place of the decoded ones. */
  readonly meaning?: Readonly<Record<string, unknown>> | undefined;
  /** The gateway folder. */
  readonly dir: string;
}

function holdsPath({ unit, items, properties = {} }: Shape): boolean {
  return unit === "path" || (items ? [items] : Object.values(properties)).some(holdsPath);
}

/** Paths are compared within their gateway folders, which may be two copies of one. */
function portable(shape: Shape, value: unknown, dir: string): unknown {
  if (typeof value === "string" && shape.unit === "path") {
    return value.startsWith(dir + path.sep) ? path.relative(dir, value) : value;
  }
  const { items, properties } = shape;
  if (items && holdsPath(items) && Array.isArray(value)) return value.map((item) => portable(items, item, dir));
  if (!properties || !isTable(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, item]) => [key, portable(properties[key] ?? {}, item, dir)]),
  );
}

function holdsSecret(shape: Shape | undefined): boolean {
  return shape !== undefined && (shape.secret === true || holdsSecret(shape.items ?? valuesOf(shape)));
}

function member({ meant, shown }: Value, key: string, shape: Shape): Value {
  const of = (table: unknown): unknown => (isTable(table) ? table[key] : undefined);
  return { meant: of(meant), shown: of(shown) ?? shape.default };
}

function* walk(
  shape: Shape,
  before: Value,
  after: Value,
  trail: readonly string[],
  unmarked: Effect,
): Generator<{ trail: readonly string[]; effect: Effect; message: string }> {
  const hasBoth = isTable(before.meant) && isTable(after.meant);
  const isWalked =
    trail.length === 0 ||
    (hasBoth ? typeof shape.weaker !== "function" : shape.weaker === undefined && unmarked === "neutral");
  if (shape.properties && isWalked) {
    for (const [key, field] of Object.entries(shape.properties)) {
      const inner = shape.weaker === "never" ? "neutral" : unmarked;
      yield* walk(field, member(before, key, field), member(after, key, field), [...trail, key], inner);
    }
    return;
  }
  if (isSame(before.meant, after.meant)) return;
  const effect = shape.weaker ? judge(shape.weaker, before.meant, after.meant, holdsSecret(shape)) : unmarked;
  const hasEntries = Boolean(shape.items ?? valuesOf(shape)) || before.meant instanceof AddressSet;
  yield { trail, effect, message: describeValues(before, after, hasEntries && !shape.secret) };
}

/** `unmarked` is the effect of a change to a key whose schema does not say which way it weakens. */
export function compareKeys(shape: Shape, before: Side, after: Side, prefix: string, unmarked: Effect): Difference[] {
  const whole = ({ keys, meaning, dir }: Side): Value => ({
    meant: { ...(portable(shape, keys.options, dir) as object), ...meaning },
    shown: keys.shown,
  });
  return [...walk(shape, whole(before), whole(after), [], unmarked)].map(({ trail, effect, message }) => {
    const key = trail[0] ?? "";
    return {
      effect,
      subject: prefix + trail.join("."),
      message,
      source: after.keys.origins[key] ?? before.keys.origins[key],
    };
  });
}
