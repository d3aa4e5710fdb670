/** `${env:NAME}` in strings. Any other `${…}` is left for the policy that reads it. */
import type { Span } from "../../policy/policy.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { MASK, type Secrets } from "../diagnostics/secrets.ts";
import { plain, spotInString, type TomlNode } from "../read/nodes.ts";
import type { Spot } from "../read/source.ts";

/** With a second dollar sign in front it is plain text. Without a name it is malformed. */
const REFERENCE = /(\$?)\$\{env:(?:([A-Za-z_]\w*)\})?/g;
const WORD = /\w{4,}/g;

export function usesEnvironment(node: TomlNode): boolean {
  return node.kind === "string" && node.value.includes("${env:");
}

function replacement([written, escaped, name]: RegExpExecArray, secrets: Secrets): string | undefined {
  return escaped ? written.slice(1) : name && secrets.env(name);
}

/** A string's value with its references filled in, or undefined once those that cannot be are reported. */
export function fillEnvironment(node: TomlNode & { value: string }, report: Report): string | undefined {
  if (!usesEnvironment(node)) return node.value;
  let filled = "";
  let copied = 0;
  let complete = true;
  for (const match of node.value.matchAll(REFERENCE)) {
    const { 0: written, 2: name, index } = match;
    const value = replacement(match, report.secrets);
    if (value === undefined) {
      const [message, hint] = name
        ? [`the environment variable ${name} is not set`, "set it where Sluice runs, or write the value here"]
        : ["this is not a reference to an environment variable", "write ${env:NAME}, with only letters, digits and _"];
      report.error(spotInString(node, index), message, hint);
      complete = false;
    }
    filled += node.value.slice(copied, index) + value;
    copied = index + written.length;
  }
  return complete ? filled + node.value.slice(copied) : undefined;
}

/** Where the variables' values are in a filled-in string. */
export function filledSpans(node: TomlNode | undefined, secrets: Secrets): Span[] {
  if (node?.kind !== "string") return [];
  const spans: Span[] = [];
  let growth = 0;
  for (const match of node.value.matchAll(REFERENCE)) {
    const length = replacement(match, secrets)?.length ?? 0;
    if (!match[1]) spans.push([match.index + growth, match.index + growth + length]);
    growth += length - match[0].length;
  }
  return spans;
}

/** Where the character at `index` of a filled-in string was written. One from a variable is at its reference. */
export function spotInFilled(node: TomlNode & { value: string }, index: number, secrets: Secrets): Spot {
  let growth = 0;
  for (const match of node.value.matchAll(REFERENCE)) {
    const length = replacement(match, secrets)?.length ?? 0;
    if (index < match.index + growth) break;
    if (index < match.index + growth + length) return spotInString(node, match.index);
    growth += length - match[0].length;
  }
  return spotInString(node, index - growth);
}

/** A message about `node` may quote a piece of a variable's value, or build on it, which plain masking would miss. */
export function withoutEnvironment(message: string, node: TomlNode, secrets: Secrets): string {
  const references = [...JSON.stringify(plain(node)).matchAll(REFERENCE)];
  const values = references.flatMap(([, , name]) => (name && secrets.env(name)?.trim().toLowerCase()) || []);
  const words = new Set(values.flatMap((value) => value.replace(/^\w+:\/\//, "").match(WORD) ?? []));
  const maskQuotation = (quotation: string, inner: string): string => {
    const quoted = inner.toLowerCase();
    if (values.some((value) => value.includes(quoted))) return `"${MASK}"`;
    const value = values.find((value) => quoted.includes(value));
    return value ? quotation.replace(new RegExp(RegExp.escape(value), "gi"), MASK) : quotation;
  };
  // A value with a quote in it would be taken apart by the search for quotations, so it goes first, in both spellings.
  const quoting = values
    .filter((value) => value.includes('"'))
    .flatMap((value) => [JSON.stringify(value).slice(1, -1), value]);
  return quoting
    .reduce((text, value) => text.replace(new RegExp(RegExp.escape(value), "gi"), MASK), message)
    .replace(/"([^"]+)"/g, maskQuotation)
    .replace(WORD, (word) => (words.has(word.toLowerCase()) ? MASK : word));
}
