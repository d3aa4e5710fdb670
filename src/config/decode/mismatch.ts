/** Words for a value that does not fit its schema. They never quote the value, which may be a secret. */
import { choicesOf, either, type Shape } from "../../schema/shape.ts";
import { nearest } from "../../schema/suggest.ts";
import type { TomlNode } from "../read/nodes.ts";

const TYPES = {
  object: "a table",
  string: "a string",
  integer: "a whole number",
  number: "a number",
  boolean: "true or false",
};

const UNITS = new Map([
  ["duration", 'a duration such as "60s"'],
  ["size", 'a size such as "10MB"'],
  ["rate", 'a rate such as "10/s"'],
]);

export function expectation(shape: Shape): string {
  if ("const" in shape) return JSON.stringify(shape.const);
  if (shape.anyOf) return UNITS.get(shape.unit ?? "") ?? either(shape.anyOf.map(expectation));
  if (shape.type === "array") return `${expectation(shape.items ?? {})}, or a list of them`;
  return shape.type ? TYPES[shape.type] : "a value";
}

function typesOf(shape: Shape): (string | undefined)[] {
  return shape.anyOf?.flatMap(typesOf) ?? (shape.items ? typesOf(shape.items) : [shape.type]);
}

function fixFor(shape: Shape, node: TomlNode, key: string): string {
  const types = typesOf(shape);
  const choices = choicesOf(shape);
  if (node.kind === "string") {
    const meant = choices && nearest(node.value, choices.map(String));
    if (meant) return `did you mean "${meant}"?`;
    if (types.includes("boolean")) return "write true or false, without quotes";
    if (!types.includes("string") && /^\s*-?\d+\s*$/.test(node.value)) return "remove the quotes";
  }
  if (types.includes("object")) {
    return node.kind === "list"
      ? "write one table, with single brackets"
      : `write ${key} = { … }, or put its keys under a header`;
  }
  if (node.kind === "list") return "write one value, without brackets";
  if (
    node.kind !== "string" &&
    node.kind !== "table" &&
    !choices &&
    !UNITS.has(shape.unit ?? "") &&
    types.includes("string")
  )
    return "put it in quotes";
  return `write ${key} = ${shape.default === undefined ? `… with ${expectation(shape)}` : `${JSON.stringify(shape.default)}, for example`}`;
}

export function mismatch(shape: Shape, node: TomlNode, key: string): [message: string, hint: string] {
  const sameKind = typesOf(shape).includes(node.kind === "number" ? "integer" : node.kind);
  return [`${key} must be ${expectation(shape)}${sameKind ? "" : `, not a ${node.kind}`}`, fixFor(shape, node, key)];
}

function bounds(least: number | undefined, most: number | undefined): string {
  if (least === undefined) return `at most ${most}`;
  return most === undefined ? `at least ${least}` : `from ${least} to ${most}`;
}

/** What is wrong with a value of the right type, if anything. */
export function outOfBounds(shape: Shape, value: unknown, key: string): string | undefined {
  const outside = (amount: number, least = -Infinity, most = Infinity): boolean => amount < least || amount > most;
  const { minimum, maximum, minLength, maxLength, minItems } = shape;
  if (typeof value === "number" && outside(value, minimum, maximum))
    return `${key} must be ${bounds(minimum, maximum)}`;
  if (typeof value === "string" && outside(value.length, minLength, maxLength)) {
    return value === "" ? `${key} cannot be empty` : `${key} must be ${bounds(minLength, maxLength)} characters long`;
  }
  if (Array.isArray(value) && outside(value.length, minItems)) {
    return value.length === 0 ? `${key} cannot be an empty list` : `${key} needs at least ${minItems} items`;
  }
  return undefined;
}
