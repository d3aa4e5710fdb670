/** Reads a schema made with options.ts, for the loader, the JSON Schema and the reference tables. */
import type { TSchema } from "@sinclair/typebox";
import type { Weaker } from "./options.ts";

/** The JSON Schema keywords that options use, and those that they add. */
export interface Shape {
  readonly type?: "object" | "array" | "string" | "integer" | "number" | "boolean";
  readonly description?: string;
  readonly default?: unknown;
  readonly secret?: boolean;
  readonly weaker?: Weaker;
  readonly unit?: string;
  readonly const?: unknown;
  readonly anyOf?: readonly Shape[];
  readonly properties?: Readonly<Record<string, Shape>>;
  readonly required?: readonly string[];
  readonly patternProperties?: Readonly<Record<string, Shape>>;
  readonly items?: Shape;
  readonly minItems?: number;
  readonly minLength?: number;
  readonly maxLength?: number;
  readonly minimum?: number;
  readonly maximum?: number;
}

export function shapeOf(schema: TSchema): Shape {
  return schema as Shape;
}

/** The schema of a dictionary's values. */
export function valuesOf(shape: Shape): Shape | undefined {
  return shape.patternProperties && Object.values(shape.patternProperties)[0];
}

/** The schema of one key of a table or a dictionary. */
export function fieldOf(shape: Shape, key: string): Shape | undefined {
  return shape.properties && Object.hasOwn(shape.properties, key) ? shape.properties[key] : valuesOf(shape);
}

/** TypeBox calls a key with a default required, as it is once decoded. In a file it may be left out. */
export function mustBeWritten(table: Shape, key: string): boolean {
  return table.required?.includes(key) === true && table.properties?.[key]?.default === undefined;
}

/** The values of a `choice`. */
export function choicesOf(shape: Shape): unknown[] | undefined {
  const members = shape.anyOf ?? [shape];
  return members.every((member) => "const" in member) ? members.map((member) => member.const) : undefined;
}

/** Such as `a, b or c`. */
export function either(words: readonly string[]): string {
  return words.length > 1 ? `${words.slice(0, -1).join(", ")} or ${words.at(-1)}` : words.join("");
}
