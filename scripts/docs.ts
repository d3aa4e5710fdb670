/**
 * Fills the option tables in the docs from the schemas: `bun scripts/docs.ts [PAGE...]`, by default every page.
 * A table goes between the lines `<!-- options: KEY -->` and `<!-- /options -->`.
 */
import fs from "node:fs";
import path from "node:path";
import type { TSchema } from "@sinclair/typebox";
import { apiTable, commonTable, endpointTable, gatewayTable } from "../src/config/decode/tables.ts";
import { caseSchema } from "../src/offline/case-schema.ts";
import { POLICIES } from "../src/policies/index.ts";
import { inlineToml } from "../src/schema/inline-toml.ts";
import { choicesOf, either, mustBeWritten, type Shape, shapeOf, valuesOf } from "../src/schema/shape.ts";

const ROOT = path.resolve(import.meta.dir, "..");
const BLOCK = /^(<!-- options: (\S+) -->\n).*?^(<!-- \/options -->)/gms;

export const TABLES: ReadonlyMap<string, TSchema> = new Map<string, TSchema>([
  ["gateway", gatewayTable],
  ["endpoint", endpointTable],
  ["api", apiTable],
  ["common", commonTable],
  ["test", caseSchema],
  ...POLICIES.map(({ key, schema }) => [key, schema] as const),
]);

function typeOf(shape: Shape): string {
  const choices = choicesOf(shape);
  if (choices) return either(choices.map((choice) => `\`${inlineToml(choice)}\``));
  if (shape.unit) return shape.unit;
  if (shape.anyOf) return either(shape.anyOf.map(typeOf));
  if (shape.items) return `list of ${typeOf(shape.items)}`;
  if (shape.properties || valuesOf(shape)) return "table";
  const isBounded = shape.minimum !== undefined && shape.maximum !== undefined && shape.maximum < 1e6;
  return isBounded ? `${shape.minimum} to ${shape.maximum}` : (shape.type ?? "any");
}

/** A table's keys and theirs. One that occurs twice, like a test's `request` in a `step`, is spelled out once. */
function rows(table: Shape, prefix = "", listed = new Set<string>()): string[][] {
  const keys = Object.keys(table.properties ?? {}).join();
  if (listed.has(keys)) return [];
  listed.add(keys);
  return Object.entries(table.properties ?? {}).flatMap(([key, field]) => {
    const fallback = field.default === undefined ? "" : `\`${inlineToml(field.default)}\``;
    const row = [
      `\`${prefix}${key}\``,
      typeOf(field),
      mustBeWritten(table, key) ? "required" : fallback,
      field.description ?? "",
    ];
    return [row, ...rows(field.items ?? field, `${prefix}${key}.`, listed)];
  });
}

function optionTable(key: string): string {
  const schema = TABLES.get(key);
  if (!schema) throw new Error(`there are no options named "${key}": write ${either([...TABLES.keys()])}`);
  const lines = rows(shapeOf(schema)).map(
    (cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`,
  );
  return ["| Key | Type | Default | Meaning |", "|---|---|---|---|", ...lines].join("\n");
}

export function withCurrentTables(markdown: string): string {
  return markdown.replace(BLOCK, (_block, start, key, end) => `${start}${optionTable(key)}\n${end}`);
}

/** The README and every page under docs/, relative to the repository's root. */
export function pages(): string[] {
  return fs.globSync(["README.md", "docs/**/*.md"], { cwd: ROOT }).sort();
}

if (import.meta.main) {
  const named = process.argv.slice(2);
  for (const page of named.length > 0 ? named : pages().map((page) => path.join(ROOT, page))) {
    const before = fs.readFileSync(page, "utf8");
    const after = withCurrentTables(before);
    if (after === before) continue;
    fs.writeFileSync(page, after);
    console.log(`Updated ${path.relative(".", page)}`);
  }
}
