/** Undoes `Content-Encoding` (RFC 9110 §8.4.1), without ever holding a large result whole. */
import type { Transform } from "node:stream";
import zlib from "node:zlib";
import type { Violation } from "./scanner.ts";
import { WINDOW_SIZE } from "./window.ts";

export type Pieces = AsyncIterable<Uint8Array>;

/** Thrown by the pieces of a body that cannot be inflated. */
export class InflateError extends Error {
  constructor(readonly violation: Violation) {
    super(violation.reason);
  }
}

/** Why a layer may not have grown to this many bytes, if it may not. */
export type SizeRule = (size: number) => string | undefined;

const MOST_CODINGS = 4;
const DECODER_BESIDES_WINDOW = 512 * 1024;

interface Codec {
  stream(options: zlib.ZstdOptions): Transform & zlib.Zlib;
  whole(bytes: Uint8Array, options: zlib.ZstdOptions): unknown;
  readonly params?: zlib.ZstdOptions["params"];
}

const GZIP: Codec = { stream: zlib.createGunzip, whole: zlib.gunzipSync };
const RAW_DEFLATE: Codec = { stream: zlib.createInflateRaw, whole: zlib.inflateRawSync };

const CODECS = new Map<string, Codec>([
  ["gzip", GZIP],
  ["x-gzip", GZIP],
  ["deflate", { stream: zlib.createInflate, whole: zlib.inflateSync }],
  ["br", { stream: zlib.createBrotliDecompress, whole: zlib.brotliDecompressSync }],
  [
    "zstd",
    // RFC 9659 §3 holds HTTP to a window of 8 MiB.
    {
      stream: zlib.createZstdDecompress,
      whole: zlib.zstdDecompressSync,
      params: { [zlib.constants.ZSTD_d_windowLogMax]: 23 },
    },
  ],
]);

/** Some senders of `deflate` leave out the zlib wrapper, whose first byte names method 8 (RFC 9110 §8.4.1.2). */
function codecFor(coding: string, [first = 0]: Uint8Array): Codec | undefined {
  return coding === "deflate" && (first & 0x0f) !== 8 ? RAW_DEFLATE : CODECS.get(coding);
}

function unreadable(reason: string): InflateError {
  return new InflateError({ kind: "invalid", reason });
}

async function* decode(source: Pieces, coding: string, tooLarge: SizeRule): Pieces {
  const input = source[Symbol.asyncIterator]();
  let next = await input.next();
  if (next.done) return;
  const codec = codecFor(coding, next.value) as Codec;
  const decoder = codec.stream({ chunkSize: WINDOW_SIZE, params: codec.params });
  let fed = 0;
  let sourceFailure: unknown;

  async function feed(): Promise<void> {
    for (; !next.done && !decoder.destroyed; next = await input.next()) {
      fed += next.value.length;
      await new Promise<void>((taken) => {
        decoder.once("close", taken).write(next.value, () => {
          decoder.off("close", taken);
          taken();
        });
      });
      if (decoder.bytesWritten < fed) break;
    }
    decoder.end();
    await input.return?.();
  }

  const feeding = feed().catch((error) => {
    sourceFailure = error;
    decoder.destroy();
  });
  let size = 0;
  let excess: string | undefined;
  try {
    for await (const piece of decoder.iterator({ destroyOnReturn: false })) {
      size += piece.length;
      excess = tooLarge(size);
      if (excess) break;
      yield piece;
    }
    if (!excess) await feeding;
  } catch {
    throw sourceFailure ?? unreadable(`Invalid ${coding} data`);
  } finally {
    decoder.destroy();
  }
  if (excess) throw new InflateError({ kind: "size", reason: excess });
  if (sourceFailure) throw sourceFailure;
  // A decoder stops at the end of its stream and says nothing of the rest, which an upstream's might read.
  if (decoder.bytesWritten < fed || !next.done) throw unreadable(`Data after the end of the ${coding} stream`);
}

/** `source` with `codings` undone, the last one first. Every layer is held to `tooLarge`. */
export function inflate(source: Pieces, codings: readonly string[], tooLarge: SizeRule): Pieces {
  if (codings.length > MOST_CODINGS) throw unreadable(`More than ${MOST_CODINGS} content codings`);
  if (!codings.every((coding) => CODECS.has(coding))) throw unreadable("Unsupported Content-Encoding");
  return codings.reduceRight((pieces, coding) => decode(pieces, coding, tooLarge), source);
}

/** The most memory that undoing `codings` takes. `first` is the body's first byte. */
export function decoderMemory(codings: readonly string[], first: number): number {
  return codings.slice(0, MOST_CODINGS).reduce((bytes, coding, i) => {
    const isOutermost = i === codings.length - 1;
    const windowBits = coding === "zstd" ? 23 : coding !== "br" ? 15 : isOutermost ? brotliWindowBits(first) : 24;
    // Brotli grows its window by copying it, and the allocator keeps the smaller ones for a while.
    return bytes + (coding === "br" ? 2 : 1) * 2 ** windowBits + DECODER_BESIDES_WINDOW;
  }, 0);
}

/** RFC 7932 §9.1. Windows of 17 bits and fewer all count as 17. */
function brotliWindowBits(first: number): number {
  return first & 1 ? 17 + ((first >> 1) & 7) : 16;
}

/** The usual case, without a trip to another thread. Undefined if it takes `inflate` to go on, or to name the fault. */
export function inflateAtOnce(bytes: Uint8Array, coding: string, limit: number): Uint8Array | undefined {
  const codec = codecFor(coding, bytes);
  if (!codec) return undefined;
  const options = { info: true, maxOutputLength: limit, params: codec.params };
  try {
    const { buffer, engine } = codec.whole(bytes, options) as { buffer: Buffer; engine: zlib.Zlib };
    return engine.bytesWritten === bytes.length ? buffer : undefined;
  } catch {
    return undefined;
  }
}
