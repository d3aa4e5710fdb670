/** The one walker that checks written values against a schema and turns them into options. */
import path from "node:path";
import type { TObject, TSchema } from "@sinclair/typebox";
import type { Options } from "../../schema/options.ts";
import { fieldOf, mustBeWritten, type Shape, shapeOf, valuesOf } from "../../schema/shape.ts";
import { nearest } from "../../schema/suggest.ts";
import type { Report } from "../diagnostics/diagnostics.ts";
import { namesSecret, USER_AND_PASSWORD } from "../diagnostics/secrets.ts";
import { itemsOf, keyOf, nodeFor, type TomlNode, type TomlScalar, type TomlTable } from "../read/nodes.ts";
import { expectation, mismatch, outOfBounds } from "./mismatch.ts";
import { fillReferences, hasReference, withoutSecrets } from "./references.ts";

export interface DecodeContext {
  readonly report: Report;
  /** What messages call the value, such as `[api.cors]`. */
  readonly label: string;
  /** Keys of the outermost table that the caller reads itself. */
  readonly otherKeys?: readonly string[];
  /** Required keys of the outermost table may be missing. */
  readonly partial?: boolean;
  /** Where the schema takes any value, as in a plugin's `config`, a key's name may mark it as a secret. */
  readonly guessSecrets?: boolean;
  /** Advice on a key that is unknown here, if it is known elsewhere. `similar` is a key of this table that is like it. */
  misplaced?(key: string, similar: string | undefined): string | undefined;
}

/** Where TypeBox keeps the function given to `converted`. */
const TRANSFORM = Symbol.for("TypeBox.Transform");
const INVALID = Symbol("invalid");
const ANYTHING: Shape = {};
/** A long list that many tables inherit is decoded once, and they share the result. */
const DECODED = new WeakMap<TomlNode, Map<Shape, unknown>>();
/** How a shell or another tool would name a variable. Taken as written, it would be a secret that anyone can guess. */
const FOREIGN_REFERENCE = /^\$(?:\{[\w. -]+\}|[A-Z_][A-Z\d_]*)$/;

/** A variable's value is always text, so it may stand for a number or a flag. */
function coerce(shape: Shape, text: string): unknown {
  if (shape.type === "boolean" && /^(?:true|false)$/i.test(text.trim())) return text.trim().toLowerCase() === "true";
  const isNumeric = shape.type === "integer" || shape.type === "number";
  return isNumeric && /^-?\d+(?:\.\d+)?$/.test(text.trim()) ? Number(text) : text;
}

/** Whether a node is of the type that a schema wants. `value` is a scalar's, with its references filled in. */
function fits(shape: Shape, node: TomlNode, value: unknown): boolean {
  if (shape.anyOf) return shape.anyOf.some((member) => fits(member, node, value));
  if (shape.type === undefined) return true;
  if (shape.type === "array") return node.kind === "list" || fits(shape.items ?? ANYTHING, node, value);
  if (shape.type === "object") return node.kind === "table";
  const given = hasReference(node) ? coerce(shape, value as string) : value;
  if ("const" in shape) return given === shape.const;
  return shape.type === "integer" ? Number.isInteger(given) : typeof given === shape.type && node.kind !== "date";
}

class Walker {
  readonly #report: Report;

  constructor(readonly context: DecodeContext) {
    this.#report = context.report;
  }

  /** The decoded value, or INVALID once what is wrong with it is reported. */
  value(shape: Shape, node: TomlNode, key: string, inSecret: boolean): unknown {
    const guessed = this.context.guessSecrets === true && !shape.type && !shape.anyOf && namesSecret(key);
    const secret = inSecret || shape.secret === true || guessed;
    const value = this.#unconverted(shape, node, key, secret);
    if (value === INVALID) return INVALID;
    const problem = outOfBounds(shape, value, key);
    if (problem) return this.#refuse(node, problem, "change the value, or remove the key");
    const transform = (shape as { [TRANSFORM]?: { Decode(value: unknown): unknown } })[TRANSFORM];
    try {
      return transform ? transform.Decode(value) : value;
    } catch (error) {
      return this.#refuse(node, withoutSecrets((error as Error).message, node));
    }
  }

  /** Each key's value or INVALID. An unknown key is reported, but does not keep the others from being used. */
  fields(shape: Shape, node: TomlTable, label: string, secret: boolean, outermost: boolean): [string, unknown][] {
    const { otherKeys = [], partial = false } = outermost ? this.context : {};
    const misspelt = new Set<string | undefined>();
    for (const [key, child] of node.entries) {
      if (fieldOf(shape, key) || otherKeys.includes(key)) continue;
      misspelt.add(this.#unknown(key, child, label, [...Object.keys(shape.properties ?? {}), ...otherKeys]));
    }
    const fields: [string, unknown][] = [];
    for (const [key, field] of Object.entries(shape.properties ?? {})) {
      const child = node.entries.get(key) ?? (field.default === undefined ? undefined : nodeFor(field.default, node));
      if (child) fields.push([key, this.#field(field, child, key, secret)]);
      else if (mustBeWritten(shape, key) && !partial) {
        if (!misspelt.has(key))
          this.#refuse(node, `${label} needs ${key}`, `add ${key} = … with ${expectation(field)}`);
        fields.push([key, INVALID]);
      }
    }
    return fields;
  }

  #field(shape: Shape, node: TomlNode, key: string, secret: boolean): unknown {
    const decodeIt = (): unknown => this.value(shape, node, key, secret);
    if ("value" in node) return decodeIt();
    return DECODED.getOrInsertComputed(node, () => new Map()).getOrInsertComputed(shape, decodeIt);
  }

  #unconverted(shape: Shape, node: TomlNode, key: string, secret: boolean): unknown {
    const scalar = "value" in node ? this.#scalar(node, secret) : undefined;
    if (scalar === INVALID) return INVALID;
    // A quantity's own parser has the best advice on a number such as 1.5.
    if (shape.anyOf && shape.unit && node.kind === "number") return scalar;
    if (!fits(shape, node, scalar)) return this.#refuse(node, ...mismatch(shape, node, key));

    const member = shape.anyOf?.find((candidate) => fits(candidate, node, scalar));
    if (member) return this.value(member, node, key, secret);
    if (shape.type === "array" || node.kind === "list") {
      const items = itemsOf(node).map((item) => this.value(shape.items ?? ANYTHING, item, key, secret));
      return items.includes(INVALID) ? INVALID : items;
    }
    if (node.kind === "table") return this.#table(shape, node, key, secret);
    if (shape.unit === "path") return this.#path(scalar as string, node);
    return hasReference(node) ? coerce(shape, scalar as string) : scalar;
  }

  #scalar(node: TomlScalar, secret: boolean): unknown {
    if (node.kind !== "string") return node.value;
    const text = fillReferences(node, this.#report);
    if (text === undefined) return INVALID;
    if (secret) this.#report.secrets.hide(text);
    if (text.includes("@")) for (const [login] of text.matchAll(USER_AND_PASSWORD)) this.#report.secrets.hide(login);
    if (secret && FOREIGN_REFERENCE.test(node.value) && !hasReference(node)) {
      this.#report.warn(node, "this secret is taken as written, not from a variable", 'write "${env:NAME}"');
    }
    return text;
  }

  /** PEM text may stand where its file's path would. */
  #path(written: string, node: TomlNode): string {
    if (written === "" || written.trimStart().startsWith("-----BEGIN")) return written;
    // Messages name a file by another route than the one written.
    const name = path.basename(written);
    if (withoutSecrets(name, node) !== name) this.#report.secrets.hide(name);
    return path.resolve(path.dirname(node.source.path), written);
  }

  #table(shape: Shape, node: TomlTable, label: string, secret: boolean): unknown {
    const values = valuesOf(shape) ?? ANYTHING;
    const fields = shape.properties
      ? this.fields(shape, node, label, secret, false)
      : [...node.entries].map(([key, child]) => [key, this.value(values, child, key, secret)] as const);
    if (fields.some(([, value]) => value === INVALID)) return INVALID;
    // Looking up a name such as `constructor` in a dictionary must find nothing.
    return valuesOf(shape) ? Object.setPrototypeOf(Object.fromEntries(fields), null) : Object.fromEntries(fields);
  }

  /** Gives the key that was probably meant. */
  #unknown(key: string, node: TomlNode, label: string, known: readonly string[]): string | undefined {
    const similar = nearest(key, known);
    const hint =
      this.context.misplaced?.(key, similar) ??
      (similar ? `did you mean ${similar}?` : `remove it; the keys here are ${known.join(", ")}`);
    this.#report.error(keyOf(node), `unknown key "${key}" in ${label}`, hint);
    return similar;
  }

  #refuse(node: TomlNode, message: string, hint?: string): typeof INVALID {
    this.#report.error(node, message, hint);
    return INVALID;
  }
}

/** A value's options, or undefined once what is wrong with it is reported. */
export function decode<S extends TSchema>(schema: S, node: TomlNode, context: DecodeContext): Options<S> | undefined {
  const value = new Walker(context).value(shapeOf(schema), node, context.label, false);
  return value === INVALID ? undefined : (value as Options<S>);
}

/** The keys of a table that are valid, so that the caller can go on to find more errors, and whether all were. */
export function decodeKeys<S extends TObject>(
  schema: S,
  node: TomlTable,
  context: DecodeContext,
): { keys: Partial<Options<S>>; complete: boolean } {
  const fields = new Walker(context).fields(shapeOf(schema), node, context.label, false, true);
  const valid = fields.filter(([, value]) => value !== INVALID);
  return { keys: Object.fromEntries(valid) as Partial<Options<S>>, complete: valid.length === fields.length };
}

/** The node if it is a table; anything else is reported. */
export function asTable(node: TomlNode, key: string, report: Report): TomlTable | undefined {
  if (node.kind === "table") return node;
  report.error(node, ...mismatch({ type: "object" }, node, key));
  return undefined;
}
