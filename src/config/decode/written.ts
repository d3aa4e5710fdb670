import { fieldOf, type Shape } from "../../schema/shape.ts";
import { looksSecret, MASK } from "../diagnostics/secrets.ts";
import type { TomlNode } from "../read/nodes.ts";

const ONLY_A_REFERENCE = /^\$\{env:\w+\}$/;

/** A value as the operator wrote it, fit to be shown: secrets are masked and `${env:…}` is not filled in. */
export function asWritten(shape: Shape | undefined, node: TomlNode, inSecret = false): unknown {
  const forms = shape ? [shape, ...(shape.anyOf ?? [])].flatMap((form) => [form, form.items ?? form]) : [];
  const secret = inSecret || forms.some((form) => form.secret);
  if (node.kind === "list") return node.items.map((item) => asWritten(shape, item, secret));
  if (node.kind !== "table") return secret && !ONLY_A_REFERENCE.test(String(node.value)) ? MASK : node.value;
  const entries = node.entries.entries().map(([key, child]) => {
    const field = forms.map((form) => fieldOf(form, key)).find(Boolean);
    const isDeclared = forms.some((form) => form.properties);
    return [key, asWritten(field, child, secret || (!isDeclared && looksSecret(key)))];
  });
  return Object.fromEntries(entries);
}
