/** Checks of what comes out of the guest. A script can replace any built-in that the guest's own code uses. */
import { HeaderList, toByteString } from "../http/headers.ts";

/** The most that one hook call may write into a message's head. */
export const MAX_HEAD_BYTES = 64 * 1024;

export function asText(value: unknown, what: string, longest = MAX_HEAD_BYTES): string {
  if (typeof value !== "string") throw new TypeError(`${what} must be a string`);
  if (value.length > longest) throw new RangeError(`${what} is longer than ${longest} characters`);
  return value;
}

export function asLongText(value: unknown, what: string): string {
  return asText(value, what, Number.POSITIVE_INFINITY);
}

/** Bytes, or text in UTF-8. */
export function asBytes(value: unknown, what: string): Uint8Array {
  return value instanceof Uint8Array ? value : Buffer.from(asLongText(value, what));
}

export function asStatus(value: unknown): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= 200 && value <= 599) return value;
  throw new RangeError("a status must be a whole number from 200 to 599");
}

export function asChoice<T extends string>(value: unknown, what: string, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw new TypeError(`${what} must be one of ${choices.map((choice) => `"${choice}"`).join(", ")}`);
}

/** From a list of `[name, value]`. */
export function asHeaders(pairs: unknown): HeaderList {
  if (!Array.isArray(pairs)) throw new TypeError("headers must be a list");
  const headers = new HeaderList();
  for (const pair of pairs) {
    headers.append(asText(pair?.[0], "a header's name"), toByteString(asText(pair?.[1], "a header's value")));
  }
  return headers;
}
