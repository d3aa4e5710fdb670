import type { Data, Host } from "../protocol.ts";

/** The only way out of the sandbox. It is taken out of the globals before the script runs. */
export const host = Reflect.get(globalThis, "host") as Host;
Reflect.deleteProperty(globalThis, "host");

export function isBytes(value: unknown): value is ArrayBuffer | ArrayBufferView {
  return value instanceof ArrayBuffer || ArrayBuffer.isView(value);
}

export function toBuffer(value: unknown): ArrayBuffer {
  if (!isBytes(value)) throw new TypeError("expected a Uint8Array or an ArrayBuffer");
  if (value instanceof ArrayBuffer) return value;
  const buffer = value.buffer as ArrayBuffer;
  if (value.byteLength === buffer.byteLength) return buffer;
  return buffer.slice(value.byteOffset, value.byteOffset + value.byteLength);
}

/** Text or bytes, in a form that can cross to the host. */
export function toData(value: unknown): Data {
  if (typeof value === "string") return value;
  if (isBytes(value)) return toBuffer(value);
  throw new TypeError("expected a string or a Uint8Array; for JSON, use JSON.stringify");
}

/** A leading byte-order mark is ignored, as RFC 8259 §8.1 allows. */
export function parseJson(text: string): unknown {
  return JSON.parse(text.charCodeAt(0) === 0xfeff ? text.slice(1) : text);
}
