/** A valid TOML text as a tree of values, in which each knows the very characters that spell it. */
import { type Assignment, type ParsedValue, parse } from "toml/lib/parser.js";
import type { Path, Value } from "./values.ts";

/** A key with its value, or an item of a list in brackets. */
export interface Item {
  readonly start: number;
  readonly valueStart: number;
  readonly end: number;
  readonly within: Section | Brackets;
  /** Where the comma after it is, in brackets. */
  comma: number | undefined;
}

/** A header and the keys under it, or the keys at the top of the file. */
export interface Section {
  readonly kind: "section";
  /** Undefined at the top of the file. */
  readonly header: number | undefined;
  readonly items: Item[];
}

/** An inline table, or a list. */
export interface Brackets {
  readonly kind: "brackets";
  readonly items: Item[];
}

interface Spelled {
  /** Undefined for what headers or dotted keys make. */
  item?: Item;
  brackets?: Brackets;
}

export interface TablePart extends Spelled {
  readonly kind: "table";
  readonly entries: Map<string, Part>;
  /** Under its own header. */
  section?: Section;
  /** Where its keys are written, and the dotted keys before each. Undefined if only longer headers imply it. */
  home?: { readonly within: Section | Brackets; readonly prefix: readonly string[] };
}

export interface ListPart extends Spelled {
  readonly kind: "list";
  readonly items: Part[];
}

export type Part = TablePart | ListPart | (Spelled & { readonly kind: "scalar"; readonly value: Value });

const STRING = /"""(?:[^"\\]|\\.|"(?!""))*"{3,5}|'''(?:[^']|'(?!''))*'{3,5}|"(?:[^"\\]|\\.)*"|'[^']*'/sy;
const BARE = /(?:\d{4}-\d\d-\d\d (?=\d))?[\w:.+-]+/y;
const BLANK = /(?:\s+|#[^\n]*)*/y;

export class Outline {
  readonly root: TablePart;
  readonly sections: Section[] = [];

  constructor(readonly text: string) {
    this.root = this.#opened(newTable(), undefined);
    let current = this.root;
    for (const statement of parse(text, { maxDepth: 64 })) {
      if ("key" in statement) this.#assign(current, current.section as Section, statement);
      else current = this.#opened(this.#header(statement.type === "ArrayPath", statement.value), statement.offset);
    }
  }

  /** The path of the innermost value or header at `offset`. */
  pathAt(offset: number): Path {
    const holds = ({ item, ...part }: Part): boolean =>
      item ? item.start <= offset && offset < item.end : "section" in part && part.section?.header === offset;
    return partsOf(this.root).reduce((found: Path, [path, part]) => (holds(part) ? path : found), []);
  }

  #opened(table: TablePart, header: number | undefined): TablePart {
    table.section = { kind: "section", header, items: [] };
    table.home = { within: table.section, prefix: [] };
    this.sections.push(table.section);
    return table;
  }

  #header(repeats: boolean, keys: readonly string[]): TablePart {
    const parent = keys.slice(0, -1).reduce(enter, this.root);
    const key = keys.at(-1) as string;
    if (repeats) (parent.entries.getOrInsert(key, { kind: "list", items: [] }) as ListPart).items.push(newTable());
    return enter(parent, key);
  }

  #assign(table: TablePart, within: Section | Brackets, { key: keys, value, offset }: Assignment): void {
    let parent = table;
    for (const [depth, key] of keys.slice(0, -1).entries()) {
      parent = enter(parent, key);
      parent.home ??= { within, prefix: keys.slice(0, depth + 1) };
    }
    parent.entries.set(keys.at(-1) as string, this.#item(value, offset, within));
  }

  #item(parsed: ParsedValue, start: number, within: Section | Brackets): Part {
    const part = this.#value(parsed);
    const end = part.brackets
      ? this.#close(part.brackets, parsed.offset)
      : this.#past(parsed.type === "String" ? STRING : BARE, parsed.offset);
    part.item = { start, valueStart: parsed.offset, end, within, comma: undefined };
    within.items.push(part.item);
    return part;
  }

  #value(parsed: ParsedValue): Part {
    const brackets: Brackets = { kind: "brackets", items: [] };
    if (parsed.type === "Array") {
      return { kind: "list", brackets, items: parsed.value.map((item) => this.#item(item, item.offset, brackets)) };
    }
    if (parsed.type === "InlineTable") {
      const table = { ...newTable(), brackets, home: { within: brackets, prefix: [] } };
      for (const assignment of parsed.value) this.#assign(table, brackets, assignment);
      return table;
    }
    if (parsed.type === "Date") return { kind: "scalar", value: parsed.raw + parsed.tz };
    return { kind: "scalar", value: parsed.type === "Integer" ? Number(parsed.value) : parsed.value };
  }

  /** Finds the commas, and gives the offset after the closing bracket. */
  #close({ items }: Brackets, opening: number): number {
    let at = opening + 1;
    for (const item of items) {
      at = this.#past(BLANK, item.end);
      if (this.text[at] === ",") item.comma = at++;
    }
    return this.#past(BLANK, at) + 1;
  }

  #past(pattern: RegExp, offset: number): number {
    pattern.lastIndex = offset;
    if (!pattern.test(this.text)) throw new Error("a value is too long to be edited in place");
    return pattern.lastIndex;
  }
}

function newTable(): TablePart {
  return { kind: "table", entries: new Map() };
}

/** A path through `[[tables]]` goes by the latest of them. */
function enter(table: TablePart, key: string): TablePart {
  const next = table.entries.getOrInsertComputed(key, newTable);
  return (next.kind === "list" ? next.items.at(-1) : next) as TablePart;
}

/** `part` and all within it, outer ones first. */
export function* partsOf(part: Part, path: Path = []): Generator<[Path, Part]> {
  yield [path, part];
  if (part.kind === "scalar") return;
  for (const [key, child] of part.kind === "list" ? part.items.entries() : part.entries) {
    yield* partsOf(child, [...path, key]);
  }
}

export function meaningOf(part: Part): Value {
  if (part.kind === "scalar") return part.value;
  if (part.kind === "list") return part.items.map(meaningOf);
  return Object.fromEntries(part.entries.entries().map(([key, child]) => [key, meaningOf(child)]));
}
