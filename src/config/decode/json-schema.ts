/**
 * A policy file as JSON Schema draft 7, the one that TOML editors read. It accepts whatever the loader accepts, but
 * leaves the syntax inside strings, and rules that span keys, to `sluice check`.
 */

import { POLICIES } from "../../policies/index.ts";
import type { Policy } from "../../policy/policy.ts";
import { choicesOf, mustBeWritten, type Shape, shapeOf, valuesOf } from "../../schema/shape.ts";
import { apiTable, commonKeysOf, endpointTable, gatewayTable } from "./tables.ts";

type JsonSchema = Record<string, unknown>;

const FROM_ENVIRONMENT = { $ref: "#/definitions/from_environment" };

function orList(item: JsonSchema, minItems = 0): JsonSchema {
  const list = { type: "array", items: item, ...(minItems > 0 && { minItems }) };
  return minItems > 1 ? list : { anyOf: [item, list] };
}

function objectOf(shape: Shape, more: JsonSchema = {}): JsonSchema & { required?: string[] } {
  const fields = Object.entries(shape.properties ?? {});
  const required = fields.map(([key]) => key).filter((key) => mustBeWritten(shape, key));
  return {
    type: "object",
    description: shape.description,
    properties: { ...Object.fromEntries(fields.map(([key, field]) => [key, convert(field)])), ...more },
    ...(required.length > 0 && { required }),
    additionalProperties: false,
  };
}

function constraints(shape: Shape): JsonSchema {
  const { type, unit, minimum, maximum, minLength, maxLength } = shape;
  const choices = choicesOf(shape);
  const values = valuesOf(shape);
  if (choices) return { anyOf: [{ enum: choices }, FROM_ENVIRONMENT] };
  if (unit === "duration" || unit === "rate" || unit === "address") return { type: "string" };
  if (shape.anyOf) return { anyOf: shape.anyOf.map(convert) };
  if (shape.items) return orList(convert(shape.items), shape.minItems);
  if (shape.properties) return objectOf(shape);
  if (values) return { type, additionalProperties: convert(values) };
  if (type === undefined || type === "string") return { type, minLength, maxLength };
  return { anyOf: [{ type, minimum, maximum }, FROM_ENVIRONMENT] };
}

function convert(shape: Shape): JsonSchema {
  return { description: shape.description, default: shape.default, ...constraints(shape) };
}

/** A table that inherits or is off need not have the required keys. */
function policyTable(policy: Policy): JsonSchema {
  const { required, ...table } = objectOf(
    shapeOf(policy.schema),
    objectOf(shapeOf(commonKeysOf(policy))).properties as JsonSchema,
  );
  if (!required) return table;
  const isNot = (key: string, value: boolean): JsonSchema => ({
    required: [key],
    properties: { [key]: { not: { const: value } } },
  });
  return { ...table, if: { anyOf: [isNot("inherit", false), isNot("enabled", true)] }, else: { required } };
}

export function policyFileSchema(): JsonSchema {
  const forEachPolicy = (make: (policy: Policy) => JsonSchema): JsonSchema =>
    Object.fromEntries(POLICIES.map((policy) => [policy.key, make(policy)]));
  const policies = forEachPolicy(({ key, schema, repeats }) => {
    const table = { $ref: `#/definitions/${key}` };
    return repeats ? { description: schema.description, ...orList(table) } : table;
  });
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: "Sluice policy file",
    ...objectOf(shapeOf(endpointTable), {
      gateway: objectOf(shapeOf(gatewayTable), policies),
      api: { description: apiTable.description, ...orList({ $ref: "#/definitions/api" }, 1) },
      ...policies,
    }),
    definitions: {
      from_environment: { type: "string", pattern: String.raw`\$\{(env|var|file):[^}]+\}` },
      api: objectOf(shapeOf(apiTable), policies),
      ...forEachPolicy(policyTable),
    },
  };
}
