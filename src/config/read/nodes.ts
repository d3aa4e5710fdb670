/** TOML values that know where they were written. Tables are Maps, so a key such as `__proto__` is like any other. */
import type { Spot } from "./source.ts";

/** As a Spot, a node is the start of its value, or a table's header. */
interface Written extends Spot {
  /** The start of its key; in a list, of its value. */
  readonly keyOffset: number;
}

export interface TomlTable extends Written {
  readonly kind: "table";
  readonly entries: Map<string, TomlNode>;
}

export interface TomlList extends Written {
  readonly kind: "list";
  readonly items: TomlNode[];
}

export type TomlScalar = Written &
  (
    | { readonly kind: "string" | "date"; readonly value: string }
    | { readonly kind: "number"; readonly value: number }
    | { readonly kind: "boolean"; readonly value: boolean }
  );

export type TomlNode = TomlTable | TomlList | TomlScalar;

export function keyOf({ source, keyOffset }: TomlNode): Spot {
  return { source, offset: keyOffset };
}

/** One value stands for a list of one. */
export function itemsOf(node: TomlNode | undefined): readonly TomlNode[] {
  if (node === undefined) return [];
  return node.kind === "list" ? node.items : [node];
}

/** The node at `path`, or as far along it as was written. */
export function descend(node: TomlNode, [step, ...rest]: readonly (string | number)[]): TomlNode {
  if (step === undefined) return node;
  const next = typeof step === "number" ? itemsOf(node)[step] : node.kind === "table" && node.entries.get(step);
  return next ? descend(next, rest) : node;
}

export function leavesOf(node: TomlNode): TomlScalar[] {
  if (node.kind === "list") return node.items.flatMap(leavesOf);
  return node.kind === "table" ? [...node.entries.values()].flatMap(leavesOf) : [node];
}

/** Its value as written, with references not filled in. */
export function plain(node: TomlNode): unknown {
  if (node.kind === "list") return node.items.map(plain);
  if (node.kind !== "table") return node.value;
  return Object.fromEntries(node.entries.entries().map(([key, child]) => [key, plain(child)]));
}

/** A value that is in no file, such as a default, as if it were written at `spot`. */
export function nodeFor(value: unknown, spot: Spot, write = (text: string): string => text): TomlNode {
  const place = { source: spot.source, offset: spot.offset, keyOffset: spot.offset };
  if (Array.isArray(value)) return { kind: "list", items: value.map((item) => nodeFor(item, spot, write)), ...place };
  if (typeof value === "string") return { kind: "string", value: write(value), ...place };
  if (typeof value !== "object") return { kind: typeof value, value, ...place } as TomlScalar;
  const given = Object.entries(value ?? {}).filter(([, child]) => child !== undefined);
  return { kind: "table", entries: new Map(given.map(([key, child]) => [key, nodeFor(child, spot, write)])), ...place };
}

/** What follows a backslash in a basic string: a code point, a line end with the blanks around it, or one letter. */
const ESCAPE = /\\(?:U(\w{8})|u\w{4}|x\w{2}|(\s+)|.)/y;

/** Where the character at `index` of a string's value is in the file, past quotes, escapes and joined lines. */
export function spotInString({ source, offset }: TomlNode, index: number): Spot {
  const { text } = source;
  const opening = /^(?:"""\n?|'''\n?|["'])/.exec(text.slice(offset, offset + 4))?.[0];
  if (!opening) return { source, offset };
  let at = offset + opening.length;
  for (let passed = 0; at < text.length; ) {
    ESCAPE.lastIndex = at;
    const [written = " ", wide = "0", blanks] = (opening[0] === '"' && ESCAPE.exec(text)) || [];
    if (!blanks) passed += Number.parseInt(wide, 16) > 0xffff ? 2 : 1;
    if (passed > index) break;
    at += written.length;
  }
  return { source, offset: at };
}
