/** A table's keys, laid over those of the table that it inherits from. */
import { fieldOf, type Shape } from "../../schema/shape.ts";
import { itemsOf, type TomlNode, type TomlTable } from "../read/nodes.ts";

function joined(shape: Shape | undefined, outer: TomlNode, own: TomlNode): TomlNode {
  const { source, offset, keyOffset } = own;
  if (shape?.type === "array" || (outer.kind === "list" && own.kind === "list")) {
    return { kind: "list", items: [...itemsOf(outer), ...itemsOf(own)], source, offset, keyOffset };
  }
  return outer.kind === "table" && own.kind === "table" ? added(shape, outer, own) : own;
}

function added(shape: Shape | undefined, outer: TomlTable, own: TomlTable): TomlTable {
  const entries = new Map(outer.entries);
  for (const [key, node] of own.entries) {
    const above = entries.get(key);
    entries.set(key, above ? joined(shape && fieldOf(shape, key), above, node) : node);
  }
  return { ...own, entries };
}

/** The result is without `enabled` and `inherit`, which are never inherited. */
export function inheritKeys(
  shape: Shape,
  outer: TomlTable | undefined,
  own: TomlTable,
  inherit: boolean | "add" | undefined,
): TomlTable {
  const table =
    outer && inherit === "add"
      ? added(shape, outer, own)
      : { ...own, entries: new Map([...((inherit && outer?.entries) || []), ...own.entries]) };
  table.entries.delete("inherit");
  table.entries.delete("enabled");
  return table;
}
