/** Reads the values that parameters and forms spell out as text (OpenAPI's `style` and `explode`). */
import { parseJson } from "./json.ts";
import { Mismatch, shown } from "./mismatch.ts";
import type { Shape } from "./shape.ts";

/** Each name of a query, a form or the cookies, with all its values. */
export type Fields = ReadonlyMap<string, readonly string[]>;

export interface Spelling {
  readonly name: string;
  /** For messages, such as `query/limit`. */
  readonly place: string;
  /** One of OpenAPI's, or `json` for a value that is written as JSON. */
  readonly style: string;
  readonly explode: boolean;
  readonly shape: Shape;
}

const DELIMITERS: Readonly<Record<string, string>> = { spaceDelimited: " ", pipeDelimited: "|" };
const DEEPEST_BRACKETS = 8;

export function fieldsOf(pairs: Iterable<readonly [name: string, value: string]>): Fields {
  const fields = new Map<string, string[]>();
  for (const [name, value] of pairs) fields.getOrInsert(name, []).push(value);
  return fields;
}

/** The upstream might read any of several. */
export function only<T>(values: readonly T[], place: string): T {
  if (values.length > 1) throw new Mismatch(`${place} is given more than once`);
  return values[0] as T;
}

/** Reads one message's text. Where the schema allows both, "1" is a number to one reader and a string to the other. */
export class StyleReader {
  constructor(private readonly prefersText: boolean) {}

  /** Text that is not of the wanted type stays text, for the schema to refuse. Nothing is ever null. */
  scalar(text: string, shape: Shape): unknown {
    if (this.prefersText && (shape.isAny || shape.has("string"))) return text;
    const isNumber = shape.has("number") || shape.isAny;
    if (isNumber ? /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i.test(text) : shape.has("integer") && /^-?\d+$/.test(text)) {
      return Number(text);
    }
    return (shape.has("boolean") || shape.isAny) && (text === "true" || text === "false") ? text === "true" : text;
  }

  /** A value that is all in one piece of text: a path's or a header's, or a field that is not exploded. */
  single(written: string, spelling: Spelling): unknown {
    const { style, explode, shape, place } = spelling;
    if (style === "json") return parseJson(written, place);
    if (style === "matrix") return this.matrix(written, spelling);
    if (style === "label" && !written.startsWith(".")) throw new Mismatch(`${place} must start with a dot`);
    const text = style === "label" ? written.slice(1) : written;
    // Before 3.0.4, the specification's own examples of a label had dots where RFC 6570 has commas.
    const delimiter = style === "label" && (explode || !text.includes(",")) ? "." : (DELIMITERS[style] ?? ",");
    const isList = shape.has("array") || shape.has("object");
    if (!isList || (!shape.isCompound && !text.includes(delimiter))) return this.scalar(text, shape);
    const parts = text === "" ? [] : text.split(place.startsWith("header/") ? /[ \t]?,[ \t]*/ : delimiter);
    if (shape.has("array")) return parts.map((part) => this.scalar(part, shape.items));
    if (explode) return this.object(fieldsOf(parts.map(splitPair)), shape, place);
    if (parts.length % 2 === 1) throw new Mismatch(`${place} must list names and values in turn`);
    const pairs = parts.flatMap((name, i) => (i % 2 === 0 ? [[name, parts[i + 1] as string] as const] : []));
    return this.object(fieldsOf(pairs), shape, place);
  }

  /** A value among `fields`, or undefined if it is not there. `taken` has the names that are declared beside it. */
  field(fields: Fields, spelling: Spelling, taken: ReadonlySet<string>): unknown {
    const { name, style, explode, shape, place } = spelling;
    const bracketed: [string, readonly string[]][] = [];
    for (const [other, values] of fields) {
      const isOwn = other.startsWith(name) && other[name.length] === "[" && !taken.has(other);
      if (isOwn) bracketed.push([other.slice(name.length), values]);
    }
    const values = fields.get(name);
    if (bracketed.length > 0) {
      // Many frameworks read `id[]` and `id[a]` as `id`, so those cannot pass as other parameters.
      if (values !== undefined) throw new Mismatch(`${place} is given more than once`);
      return this.nested(bracketed, shape, place, 0);
    }
    if (style === "form" && explode && shape.has("object") && shape.isCompound && !shape.has("array")) {
      const isOwn = (other: string) => (shape.names.size > 0 ? shape.names.has(other) : !taken.has(other));
      const own = [...fields].filter(([other]) => isOwn(other));
      if (own.length > 0) return this.object(new Map(own), shape, place);
    }
    if (values === undefined) return undefined;
    if (style === "json" || !explode) return this.single(only(values, place), spelling);
    return this.repeated(values, shape, place);
  }

  /** The values of one name: an array's items, or else there is one. */
  private repeated(values: readonly string[], shape: Shape, place: string): unknown {
    const isList = shape.has("array") && (values.length > 1 || shape.isCompound);
    if (!isList) return this.scalar(only(values, place), shape);
    const { items } = shape;
    return values.map((value) => (items.isCompound ? parseJson(value, place) : this.scalar(value, items)));
  }

  private object(fields: Fields, shape: Shape, place: string): object {
    const read = (name: string, values: readonly string[]) =>
      this.repeated(values, shape.property(name), `${place}/${shown(name)}`);
    return Object.fromEntries([...fields].map(([name, values]) => [name, read(name, values)]));
  }

  /** `entries` are keyed by what is left of their names, such as `[a][0]`. */
  private nested(entries: readonly [string, readonly string[]][], shape: Shape, place: string, depth: number): unknown {
    if (entries.some(([rest]) => rest === "")) return this.repeated(only(entries, place)[1], shape, place);
    const members = new Map<string, [string, readonly string[]][]>();
    for (const [rest, values] of entries) {
      const end = rest.indexOf("]");
      if (rest[0] !== "[" || end === -1 || depth === DEEPEST_BRACKETS) {
        throw new Mismatch(`${place} has brackets that cannot be read`);
      }
      members.getOrInsert(rest.slice(1, end), []).push([rest.slice(end + 1), values]);
    }
    if (shape.has("array") && [...members.keys()].every((key) => /^\d*$/.test(key))) {
      return [...members].flatMap(([key, inner]) => {
        const singles =
          key === "" ? inner.flatMap(([rest, values]) => values.map((value) => [[rest, [value]]])) : [inner];
        return singles.map((each) => this.nested(each as typeof inner, shape.items, place, depth + 1));
      });
    }
    const read = (key: string, inner: typeof entries) =>
      this.nested(inner, shape.property(key), `${place}/${shown(key)}`, depth + 1);
    return Object.fromEntries([...members].map(([key, inner]) => [key, read(key, inner)]));
  }

  private matrix(text: string, spelling: Spelling): unknown {
    const { name, place, shape, explode } = spelling;
    const fields = fieldsOf(text.split(";").slice(1).map(splitPair));
    if (text.startsWith(";") && explode && shape.has("object")) return this.object(fields, shape, place);
    if (!text.startsWith(";") || fields.size > 1 || !fields.has(name)) {
      throw new Mismatch(`${place} must be written ;${name}=…`);
    }
    return this.field(fields, { ...spelling, style: "form" }, new Set());
  }
}

function splitPair(text: string): [string, string] {
  const equals = text.indexOf("=");
  return equals === -1 ? [text, ""] : [text.slice(0, equals), text.slice(equals + 1)];
}

export const AS_TYPED: StyleReader = new StyleReader(false);
export const AS_TEXT: StyleReader = new StyleReader(true);
