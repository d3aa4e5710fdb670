/** Content codings (RFC 9110 §8.4.1), for bodies that a script reads whole. */
import zlib from "node:zlib";
import { type HeaderList, listMembers } from "../http/headers.ts";

type Decoder = (bytes: Uint8Array, options: { maxOutputLength: number; info: true }) => unknown;

const DECODERS = new Map<string, Decoder>([
  ["gzip", zlib.gunzipSync],
  ["x-gzip", zlib.gunzipSync],
  // Some senders leave out the zlib wrapper, whose first byte names method 8.
  [
    "deflate",
    (bytes, options) => (Number(bytes[0]) % 16 === 8 ? zlib.inflateSync : zlib.inflateRawSync)(bytes, options),
  ],
  ["br", zlib.brotliDecompressSync],
  ["zstd", zlib.zstdDecompressSync],
]);

const MOST_CODINGS = 4;

function undo(coding: string, bytes: Uint8Array, limit: number): Uint8Array | undefined {
  const decoder = DECODERS.get(coding);
  if (!decoder) throw new TypeError(`the body's Content-Encoding, "${coding.slice(0, 40)}", cannot be read`);
  let result: { buffer: Buffer; engine: zlib.Zlib };
  try {
    result = decoder(bytes, { maxOutputLength: Math.max(limit, 1), info: true }) as typeof result;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return undefined;
    throw new TypeError(`the body is not valid ${coding} data`);
  }
  // The script would not see the rest, and whoever gets the body next might.
  if (result.engine.bytesWritten < bytes.length) throw new TypeError(`the body goes on after its ${coding} data`);
  return result.buffer;
}

/** `bytes` with their `Content-Encoding` undone, or undefined if they would then be larger than `limit`. */
export function decode(bytes: Uint8Array, contentEncoding: string, limit: number): Uint8Array | undefined {
  const codings = listMembers(contentEncoding).filter((coding) => coding !== "identity");
  if (codings.length > MOST_CODINGS) throw new TypeError(`the body has more than ${MOST_CODINGS} content codings`);
  let decoded: Uint8Array | undefined = bytes;
  for (const coding of codings.reverse()) if (decoded?.length) decoded = undo(coding, decoded, limit);
  return decoded;
}

export function isDecodable(contentEncoding: string): boolean {
  return listMembers(contentEncoding).every((coding) => coding === "identity" || DECODERS.has(coding));
}

const MAGIC = new Map([
  ["gzip", [0x1f, 0x8b]],
  ["x-gzip", [0x1f, 0x8b]],
  ["zstd", [0x28, 0xb5, 0x2f, 0xfd]],
]);

/**
 * A script reads bodies inflated, so a `Content-Encoding` that it copies along with the other headers is false of the
 * body that it gives. Only bytes can be compressed; where their start cannot tell, `inflated` decides.
 */
export function dropFalseCoding(headers: HeaderList, body: unknown, inflated: boolean): void {
  const coding = listMembers(headers.get("content-encoding") ?? "").at(-1);
  if (coding === undefined || !DECODERS.has(coding)) return;
  const isCoded = body instanceof Uint8Array && (MAGIC.get(coding)?.every((byte, i) => body[i] === byte) ?? !inflated);
  if (!isCoded) headers.delete("content-encoding");
}

/** Takes from a request what would let the client ask for a reply that a script cannot read: a part, or a strange coding. */
export function askForReadableReply(headers: HeaderList): void {
  headers.delete("range");
  headers.delete("if-range");
  const offered = listMembers(headers.get("accept-encoding") ?? "");
  const readable = offered.filter((member) => {
    const coding = member.split(";", 1)[0]?.trim() ?? "";
    return coding === "identity" || DECODERS.has(coding);
  });
  if (readable.length < offered.length) headers.set("Accept-Encoding", readable.join(", ") || "identity");
}
