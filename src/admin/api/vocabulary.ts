/** Shorthands for the JSON API's shapes. */
import { type Static, type TSchema, Type } from "@sinclair/typebox";

export const text = (description?: string) => Type.String({ description });
export const count = (description?: string) => Type.Integer({ description });
export const time = (description: string) =>
  Type.Number({ description: `${description}, in milliseconds since 1970.` });
export const nullable = <S extends TSchema>(schema: S) => Type.Union([schema, Type.Null()]);
export const oneOf = <const T extends string>(values: readonly T[], description?: string) =>
  Type.Unsafe<T>(Type.String({ enum: values, description }));
export const listOf = <S extends TSchema>(item: S, description?: string) =>
  Type.Unsafe<readonly Static<S>[]>(Type.Array(item, { description }));
export const pageOf = <S extends TSchema>(item: S) =>
  Type.Object({ total: count("How many match, on all pages together."), items: listOf(item) });
