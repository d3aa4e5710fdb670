/** Files to trees of nodes. The `toml` package decides what is valid; this keeps the positions that it drops. */
import { compile } from "toml/lib/compiler.js";
import { type Assignment, type ParsedValue, parse, type Statement } from "toml/lib/parser.js";
import type { Report } from "../diagnostics/diagnostics.ts";
import type { Files } from "./files.ts";
import type { TomlNode, TomlTable } from "./nodes.ts";
import { Source } from "./source.ts";
import { explainSyntax } from "./syntax.ts";
import { decodeText, EncodingError } from "./text.ts";

const MAX_NESTING = 64;

class TreeBuilder {
  constructor(readonly source: Source) {}

  document(statements: readonly Statement[]): TomlTable {
    const root = this.#table(0);
    let current = root;
    let depth = 0;
    for (const statement of statements) {
      if ("key" in statement) {
        this.#assign(current, statement, depth);
        continue;
      }
      const { type, value: keys, offset } = statement;
      depth = this.#deeper(0, keys.length, offset);
      current = type === "ObjectPath" ? this.#open(root, keys, offset) : this.#append(root, keys, offset);
    }
    return root;
  }

  #deeper(depth: number, by: number, offset: number): number {
    if (depth + by <= MAX_NESTING) return depth + by;
    throw Object.assign(new Error(`Maximum nesting depth of ${MAX_NESTING} exceeded.`), this.source.position(offset));
  }

  #table(offset: number, keyOffset = offset): TomlTable {
    return { kind: "table", entries: new Map(), source: this.source, offset, keyOffset };
  }

  /** The table at `keys`, made if need be. A path through `[[tables]]` goes by the latest of them. */
  #open(from: TomlTable, keys: readonly string[], offset: number): TomlTable {
    return keys.reduce((table, key) => {
      const next = table.entries.get(key) ?? this.#table(offset);
      table.entries.set(key, next);
      return (next.kind === "list" ? next.items.at(-1) : next) as TomlTable;
    }, from);
  }

  #append(root: TomlTable, keys: readonly string[], offset: number): TomlTable {
    const { entries } = this.#open(root, keys.slice(0, -1), offset);
    const key = keys.at(-1) ?? "";
    const list = entries.get(key);
    const table = this.#table(offset);
    if (list?.kind === "list") list.items.push(table);
    else entries.set(key, { kind: "list", items: [table], source: this.source, offset, keyOffset: offset });
    return table;
  }

  #assign(table: TomlTable, { key: keys, value, offset }: Assignment, depth: number): void {
    const node = this.#value(value, offset, this.#deeper(depth, keys.length, offset));
    this.#open(table, keys.slice(0, -1), offset).entries.set(keys.at(-1) ?? "", node);
  }

  #value(parsed: ParsedValue, keyOffset: number, depth: number): TomlNode {
    const { source } = this;
    const { offset } = parsed;
    switch (parsed.type) {
      case "String":
        return { kind: "string", value: parsed.value, source, offset, keyOffset };
      case "Integer":
      case "Float":
        return { kind: "number", value: Number(parsed.value), source, offset, keyOffset };
      case "Boolean":
        return { kind: "boolean", value: parsed.value, source, offset, keyOffset };
      case "Array": {
        const items = parsed.value.map((item) => this.#value(item, item.offset, this.#deeper(depth, 1, offset)));
        return { kind: "list", items, source, offset, keyOffset };
      }
      case "InlineTable": {
        const table = this.#table(offset, keyOffset);
        for (const assignment of parsed.value) this.#assign(table, assignment, depth);
        return table;
      }
      default: {
        const value = parsed.type === "Date" ? parsed.raw + parsed.tz : parsed.value;
        return { kind: "date", value, source, offset, keyOffset };
      }
    }
  }
}

/** Undefined once a syntax error is reported. */
export function parseToml(source: Source, report: Report): TomlTable | undefined {
  try {
    const statements = parse(source.text, { maxDepth: MAX_NESTING });
    // Run for its checks: keys defined twice, and integers too large to hold.
    compile(statements, source.text);
    return new TreeBuilder(source).document(statements);
  } catch (error) {
    const { offset, message, hint } = explainSyntax(source, error as Error);
    report.error({ source, offset }, message, hint);
    return undefined;
  }
}

/** Undefined once it is reported that the file cannot be read, decoded or parsed. */
export function readToml(files: Files, path: string, report: Report): TomlTable | undefined {
  const file = files.show(path);
  try {
    return parseToml(new Source(file, path, decodeText(files.bytes(path))), report);
  } catch (error) {
    if (error instanceof EncodingError) {
      const source = new Source(file, path, `${error.before}\ufffd`);
      report.error({ source, offset: error.before.length }, error.message, "save the file as UTF-8");
    } else report.error(file, (error as Error).message);
    return undefined;
  }
}
