/** A policy file's values one by one, each with what its schema says of it. */
import { apiTable, commonKeysOf, endpointTable, gatewayTable } from "../../config/decode/tables.ts";
import { isList, isTable, listOf, type Path, type Table, type Value, valueAt } from "../../config/edit/values.ts";
import { POLICIES } from "../../policies/index.ts";
import { type Directive, parseSnippet } from "../../policies/nginx/syntax.ts";
import type { Policy } from "../../policy/policy.ts";
import { fieldOf, type Shape, shapeOf } from "../../schema/shape.ts";

export function policyShape(policy: Policy): Shape {
  const shape = shapeOf(policy.schema);
  return { ...shape, properties: { ...shape.properties, ...shapeOf(commonKeysOf(policy)).properties } };
}

function withPolicies(shape: Shape, more: Readonly<Record<string, Shape>> = {}): Shape {
  const policies = Object.fromEntries(POLICIES.map((policy) => [policy.key, policyShape(policy)]));
  return { ...shape, properties: { ...shape.properties, ...policies, ...more } };
}

export const API_SHAPE = withPolicies(shapeOf(apiTable));
export const FILE_SHAPE = withPolicies(shapeOf(endpointTable), {
  api: API_SHAPE,
  gateway: withPolicies(shapeOf(gatewayTable)),
});

export interface Leaf {
  readonly path: Path;
  /** The same for a value that stays where it is, while the lists around it change. */
  readonly slot: string;
  /** The innermost key. */
  readonly key: string;
  readonly value: string | number | boolean;
  readonly namesFile: boolean;
  readonly isSnippet: boolean;
}

/** What a table that repeats goes by. */
export function nameOf(table: Value): string {
  return String(valueAt(table, "name") ?? valueAt(table, "script") ?? "");
}

const formsOf = (shape: Shape): Shape[] => [
  shape,
  ...[...(shape.anyOf ?? []), shape.items ?? []].flat().flatMap(formsOf),
];

export function leavesOf(root: Table, shape: Shape): Leaf[] {
  const leaves: Leaf[] = [];
  const visit = (value: Value, forms: readonly Shape[], path: Path, slot: string): void => {
    const keys = path.filter((step) => typeof step === "string");
    if (typeof value !== "object") {
      const key = keys.at(-1) ?? "";
      const isSnippet = POLICIES.some((policy) => policy.key === keys.at(-2) && policy.snippet === key);
      leaves.push({ path, slot, key, value, namesFile: forms.some(({ unit }) => unit === "path"), isSnippet });
      return;
    }
    const namesakes = Map.groupBy(listOf(value).filter(isTable), nameOf);
    for (const [index, item] of listOf(value).entries()) {
      const at = isList(value) ? [...path, index] : path;
      if (!isTable(item)) visit(item, forms, at, slot);
      else {
        // Once there are more or fewer tables of one name, nobody can tell which is which.
        const twins = namesakes.get(nameOf(item)) ?? [];
        const repeats = isList(value) || POLICIES.some(({ key, repeats }) => repeats && key === keys.at(-1));
        const own = repeats ? JSON.stringify([nameOf(item), twins.indexOf(item), twins.length]) : "";
        for (const [key, child] of Object.entries(item)) {
          const inner = forms.flatMap((form) => fieldOf(form, key) ?? []).flatMap(formsOf);
          visit(child, inner, [...at, key], `${slot}${own}.${JSON.stringify(key)}`);
        }
      }
    }
  };
  visit(root, [shape], [], "");
  return leaves;
}

/** A snippet's outermost directives. One that does not parse has none, and does not load either. */
export function directivesOf(snippet: unknown): Directive[] {
  try {
    return parseSnippet(String(snippet));
  } catch {
    return [];
  }
}

/** The same for directives that differ only in their layout. */
export function spellingOf({ name, args, block }: Directive): string {
  const words = [name, ...args].map(({ text }) => (/^\w+$/.test(text) ? text : JSON.stringify(text))).join(" ");
  return block ? `${words} { ${block.map(spellingOf).join(" ")} }` : `${words};`;
}

/** The parts of a value that can change apart from each other: a snippet's directives, or else the whole. */
export function piecesOf({ value, isSnippet }: Leaf): string[] {
  return isSnippet ? directivesOf(value).map(spellingOf) : [String(value)];
}
