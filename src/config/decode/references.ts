/** `${env:NAME}`, `${var:NAME}` and `${file:PATH}` in strings. Any other `${…}` is left for the policy that reads it. */
import path from "node:path";
import type { Span } from "../../policy/policy.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { MASK } from "../diagnostics/secrets.ts";
import { isTestFile } from "../read/discover.ts";
import { leavesOf, spotInString, type TomlNode } from "../read/nodes.ts";
import type { Spot } from "../read/source.ts";

type Text = TomlNode & { readonly value: string };

/** With a second dollar sign in front it is plain text. Without its closing brace it is malformed. */
const REFERENCE = /(\$?)\$\{(env|var|file):(?:((?:[^}$]|\$(?!\{))*)\})?/g;
const OPENING = /\$\{(?:env|var|file):/;
const FOREIGN = /(?<!\$)\$\{(?!(?:env|var|file):)([A-Za-z_]\w*):(-?)/g;
const VARIABLE = /^([A-Za-z_]\w*)(?::-(.*))?$/s;
const WORD = /\w{4,}/g;

/** One reference, and the stretch of the filled-in string that it became. */
interface Part {
  readonly kind: "secret" | "open" | "escape";
  readonly written: Span;
  readonly filled: Span;
  readonly value: string;
}

/** Kept for the messages that follow, which point into a string and must not quote its secrets. */
const PARTS = new WeakMap<TomlNode, readonly Part[]>();

class BadReference extends Error {
  constructor(
    message: string,
    readonly hint: string,
  ) {
    super(message);
  }
}

/** The references in a text, as written. Escaped ones are not among them. */
export function referencesIn(text: string): string[] {
  return [...text.matchAll(REFERENCE)].flatMap(([written, escaped]) => (escaped ? [] : [written]));
}

export function hasReference(node: TomlNode): boolean {
  return node.kind === "string" && OPENING.test(node.value);
}

/** Whether a text is one reference that holds no value of its own, and so may be shown even in a secret's place. */
export function isOnlyAReference(text: string): boolean {
  return /^\$\{(?:(?:env|var):\w+|file:[^}]+)\}$/.test(text);
}

/** What to write for a string that must come out as exactly `text`. */
export function escapeReferences(text: string): string {
  return text.replace(new RegExp(OPENING, "g"), "$$$&");
}

function fromEnvironment(kind: string, body: string, { secrets }: Report): Pick<Part, "kind" | "value"> {
  const [, name, fallback] = VARIABLE.exec(body) ?? [];
  if (name === undefined) {
    const hint = `write \${${kind}:NAME} or \${${kind}:NAME:-default}, with only letters, digits and _ in the name`;
    throw new BadReference("this is not a reference to an environment variable", hint);
  }
  const value: unknown = kind === "env" ? secrets.env(name) : process.env[name];
  // As in a shell, a default also stands in for an empty value.
  if (typeof value === "string" && (value !== "" || fallback === undefined)) {
    return { kind: kind === "env" ? "secret" : "open", value };
  }
  if (fallback !== undefined) return { kind: "open", value: fallback };
  const hint = "set it where Sluice runs, or write the value here";
  throw new BadReference(`the environment variable ${name} is not set`, hint);
}

function fromFile(name: string, node: TomlNode, { files, secrets }: Report): Pick<Part, "kind" | "value"> {
  if (name === "") throw new BadReference("this is not a reference to a file", "write ${file:PATH}");
  if (name.includes(":-")) throw new BadReference("a file takes no default", "write ${file:PATH}");
  const file = path.resolve(path.dirname(node.source.path), name);
  const value = files.text(file).replace(/\n$/, "");
  // A file is empty for a moment while it is saved, and an empty secret is one that everybody has.
  if (value.trim() === "") throw new BadReference(`${files.show(file)} is empty`, "write the secret into it");
  secrets.hide(value);
  return { kind: "secret", value };
}

function warnOfForeignReferences(node: Text, report: Report): void {
  for (const { 1: word = "", 2: dash, index } of node.value.matchAll(FOREIGN)) {
    // A test case fills these in as it runs.
    if (word === "cookie" && isTestFile(node.source.path)) continue;
    const hint = dash
      ? `for an environment variable, write \${env:${word}:-…}`
      : "write ${env:NAME} or ${file:PATH} for a secret, and ${var:NAME} for any other variable";
    report.warn(spotInString(node, index), `\${${word}:…} is not filled in, but taken as written`, hint);
  }
}

/** A string's value with its references filled in, or undefined once those that cannot be are reported. */
export function fillReferences(node: Text, report: Report): string | undefined {
  if (!node.value.includes("${")) return node.value;
  warnOfForeignReferences(node, report);
  const parts: Part[] = [];
  let [filled, copied, complete] = ["", 0, true];
  for (const { 0: written, 1: escaped, 2: kind = "", 3: body = "", index } of node.value.matchAll(REFERENCE)) {
    filled += node.value.slice(copied, index);
    copied = index + written.length;
    try {
      const found = escaped
        ? { kind: "escape" as const, value: written.slice(1) }
        : kind === "file"
          ? fromFile(body, node, report)
          : fromEnvironment(kind, body, report);
      parts.push({ ...found, written: [index, copied], filled: [filled.length, filled.length + found.value.length] });
      filled += found.value;
    } catch (error) {
      report.error(spotInString(node, index), (error as Error).message, (error as BadReference).hint);
      complete = false;
    }
  }
  filled += node.value.slice(copied);
  PARTS.set(node, parts);
  for (const part of parts) if (part.kind === "secret") report.secrets.hideWordAround(filled, part.filled);
  return complete ? filled : undefined;
}

/** A string with its open references filled in, and its secret ones as written. */
export function openlyFilled(node: TomlNode & { readonly value: string }): string {
  return (PARTS.get(node) ?? []).reduceRight(
    (text, { kind, written, value }) =>
      kind === "open" ? text.slice(0, written[0]) + value + text.slice(written[1]) : text,
    node.value,
  );
}

/** Where the references' values are in a filled-in string. */
export function filledSpans(node: TomlNode): Span[] {
  return (PARTS.get(node) ?? []).flatMap(({ kind, filled }) => (kind === "escape" ? [] : [filled]));
}

/** Where the character at `index` of a filled-in string was written. One from a reference is at that reference. */
export function spotInFilled(node: TomlNode, index: number): Spot {
  const last = PARTS.get(node)?.findLast(({ filled }) => filled[0] <= index);
  if (!last) return spotInString(node, index);
  return spotInString(node, index < last.filled[1] ? last.written[0] : last.written[1] + index - last.filled[1]);
}

/** A message about `node` may quote a piece of a secret that was filled in, or build on it, which masking would miss. */
export function withoutSecrets(message: string, node: TomlNode): string {
  const values = leavesOf(node)
    .flatMap((leaf) => PARTS.get(leaf) ?? [])
    .flatMap(({ kind, value }) => (kind === "secret" && value.trim().toLowerCase()) || []);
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
