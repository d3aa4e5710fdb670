import { host, toData } from "../core.ts";

/** The host cannot be stopped in the middle of a function, and takes well under a millisecond for this many bytes. */
export const PIECE = 128 * 1024;

export function bytesOf(value: unknown): Uint8Array {
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  throw new TypeError("expected a Uint8Array or an ArrayBuffer; for text, use new TextEncoder().encode(text)");
}

/** Gives text or bytes to the operation that the host has begun, a piece at a time. Returns what it gave back. */
export function feed(value: unknown): ArrayBuffer[] {
  const data = typeof value === "string" ? value : bytesOf(ArrayBuffer.isView(value) ? value : toData(value));
  const outputs: ArrayBuffer[] = [];
  for (let start = 0, end: number; start < data.length; start = end) {
    end = start + PIECE;
    if (typeof data === "string" && (data.codePointAt(end - 1) ?? 0) > 0xffff) end++;
    const output = host.cryptoUpdate(
      toData(typeof data === "string" ? data.slice(start, end) : data.subarray(start, end)),
    );
    if (output !== undefined) outputs.push(output);
  }
  return outputs;
}
