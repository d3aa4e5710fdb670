/**
 * The vocabulary for declaring options. An option is declared once, as a TypeBox schema; its type, its validation,
 * the JSON Schema and the reference tables all come from that declaration.
 *
 * An option with a `default` may be left out of the file and is always present once decoded. An option wrapped in
 * `optional` may be undefined. Any other is required.
 */
import {
  type StaticDecode,
  type TArray,
  type TBoolean,
  type TInteger,
  type TLiteral,
  type TObject,
  type TOptionalWithFlag,
  type TProperties,
  type TRecord,
  type TSchema,
  type TString,
  type TTransform,
  type TUnion,
  type TUnknown,
  Type,
} from "@sinclair/typebox";
import { parseDuration, parseRate, parseSize, type Rate } from "./units.ts";

/** The decoded values of a table. */
export type Options<S extends TSchema> = StaticDecode<S>;

/** How a key's decoded value changes when a protection is weakened. Rates are compared by their speed. */
export type Weaker =
  /** A limit. Without the key there is none, nor under `higher-or-0` with 0. */
  | "higher"
  | "higher-or-0"
  | "lower"
  /** A way in: the key appears or takes another value, or its list or dictionary gains an entry. */
  | "gains"
  /** An allow list: it gains an entry, or the key goes. */
  | "opens"
  /** A deny list or a requirement: it loses an entry or its value, or the key goes. */
  | "loses"
  | "on"
  | "off"
  | "never"
  /** It is also asked the other way round, for whether a change strengthens. Undefined is "cannot tell". */
  // biome-ignore lint/suspicious/noExplicitAny: the values have the type of the key that this describes.
  | ((before: any, after: any) => boolean | undefined);

export interface Meta {
  /** Written for the operator, in Markdown. It appears in the docs and in editors. */
  readonly description?: string;
  /** As it would be written in the file, such as `"60s"`. */
  readonly default?: unknown;
  /** The value never appears in logs, `explain` or the admin API. */
  readonly secret?: boolean;
  /** Which change to it lets more through. In a policy that refuses, a change to a key without one may be such. */
  readonly weaker?: Weaker;
}

type Quantity<T> = TTransform<TUnion<[TString, TInteger]>, T>;

export function table<P extends TProperties>(properties: P, meta: Meta = {}): TObject<P> {
  return Type.Object(properties, { ...meta, additionalProperties: false });
}

export function optional<S extends TSchema>(schema: S): TOptionalWithFlag<S, true> {
  return Type.Optional(schema);
}

export function flag(meta: Meta): TBoolean {
  return Type.Boolean({ ...meta });
}

export function text(meta: Meta & { minLength?: number; maxLength?: number } = {}): TString {
  return Type.String({ ...meta });
}

export function integer(meta: Meta & { minimum?: number; maximum?: number }): TInteger {
  return Type.Integer({ ...meta });
}

export function choice<const T extends string>(values: readonly T[], meta: Meta): TUnion<TLiteral<T>[]> {
  const literals = values.map((value) => Type.Literal(value));
  return Type.Union(literals, { ...meta }) as TUnion<TLiteral<T>[]>;
}

/** True, false, or one of a few words. */
export function flagOr<const T extends string>(words: readonly T[], meta: Meta): TUnion<(TBoolean | TLiteral<T>)[]> {
  return Type.Union([Type.Boolean(), ...words.map((word) => Type.Literal(word))], { ...meta });
}

/** A list; one value is accepted in its place. */
export function list<S extends TSchema>(item: S, meta: Meta & { minItems?: number }): TArray<S> {
  return Type.Array(item, { ...meta });
}

/** A table whose keys are the operator's own. */
export function dictionary<S extends TSchema>(value: S, meta: Meta): TRecord<TString, S> {
  return Type.Record(Type.String(), value, { ...meta }) as TRecord<TString, S>;
}

/** Any TOML value. */
export function anything(meta: Meta): TUnknown {
  return Type.Unknown({ ...meta });
}

/** A path, relative to the file that names it. Decoded, it is absolute. */
export function filePath(meta: Meta): TString {
  return Type.String({ ...meta, minLength: 1, unit: "path" });
}

/** `schema`'s value, passed through `convert`. An Error that it throws is reported at the value's position. */
export function converted<S extends TSchema, T>(schema: S, convert: (value: StaticDecode<S>) => T): TTransform<S, T> {
  return Type.Transform(schema)
    .Decode(convert)
    .Encode(() => {
      throw new Error("options are only ever decoded");
    }) as TTransform<S, T>;
}

/** A string with a syntax of its own. `unit` names it in the docs. */
export function parsed<T>(unit: string, parse: (value: string) => T, meta: Meta = {}): TTransform<TString, T> {
  return converted(Type.String({ ...meta, unit }), parse);
}

/** A string or an integer with a syntax of its own. `unit` names it in the docs. */
export function quantity<T>(unit: string, parse: (value: string | number) => T, meta: Meta): Quantity<T> {
  return converted(Type.Union([Type.String(), Type.Integer()], { ...meta, unit }), parse);
}

/** Milliseconds. */
export function duration(meta: Meta): Quantity<number> {
  return quantity("duration", parseDuration, meta);
}

/** Milliseconds, above zero. */
export function timeout(meta: Meta): Quantity<number> {
  const parse = (value: string | number): number => {
    const ms = parseDuration(value);
    if (ms < 1) throw new Error('this must be at least "1ms"; to wait for long, write a long time such as "24h"');
    return ms;
  };
  return quantity("duration", parse, meta);
}

/** Bytes. */
export function size(meta: Meta): Quantity<number> {
  return quantity("size", parseSize, meta);
}

export function rate(meta: Meta): Quantity<Rate> {
  return quantity("rate", parseRate, meta);
}
