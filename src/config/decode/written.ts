import type { TObject } from "@sinclair/typebox";
import type { WrittenKeys } from "../../policy/api.ts";
import { fieldOf, type Shape, shapeOf } from "../../schema/shape.ts";
import { looksSecret, MASK } from "../diagnostics/secrets.ts";
import type { TomlNode, TomlTable } from "../read/nodes.ts";
import { positionOf } from "../read/source.ts";
import { isOnlyAReference, openlyFilled } from "./references.ts";

/** A value as the operator wrote it, fit to be shown: secrets are masked and references are not filled in. */
export function asWritten(shape: Shape | undefined, node: TomlNode): unknown {
  return masked(shape, node, false, false);
}

/** Like `asWritten`, for a value that has been decoded, with the references that are no secret filled in. */
export function asShown(shape: Shape | undefined, node: TomlNode): unknown {
  return masked(shape, node, false, true);
}

function masked(shape: Shape | undefined, node: TomlNode, inSecret: boolean, fills: boolean): unknown {
  const forms = shape ? [shape, ...(shape.anyOf ?? [])].flatMap((form) => [form, form.items ?? form]) : [];
  const secret = inSecret || forms.some((form) => form.secret);
  if (node.kind === "list") return node.items.map((item) => masked(shape, item, secret, fills));
  if (node.kind === "string" && fills && !secret) return openlyFilled(node);
  if (node.kind !== "table") return secret && !isOnlyAReference(String(node.value)) ? MASK : node.value;
  const entries = node.entries.entries().map(([key, child]) => {
    const field = forms.map((form) => fieldOf(form, key)).find(Boolean);
    const isDeclared = forms.some((form) => form.properties);
    return [key, masked(field, child, secret || (!isDeclared && looksSecret(key)), fills)];
  });
  return Object.fromEntries(entries);
}

/** Those of a table's keys that `schema` declares. */
export function writtenKeys(schema: TObject, table: TomlTable, options: Record<string, unknown>): WrittenKeys {
  const own = [...table.entries].filter(([key]) => Object.hasOwn(schema.properties, key));
  return {
    written: Object.fromEntries(own.map(([key, node]) => [key, asWritten(fieldOf(shapeOf(schema), key), node)])),
    shown: Object.fromEntries(own.map(([key, node]) => [key, asShown(fieldOf(shapeOf(schema), key), node)])),
    origins: Object.fromEntries(own.map(([key, node]) => [key, positionOf(node)])),
    options,
  };
}
