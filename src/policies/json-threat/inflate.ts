/** Undoes `Content-Encoding` (RFC 9110 §8.4.1), piece by piece, without ever holding the result whole. */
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

const MOST_CODINGS = 4;

const OUTPUT = { chunkSize: WINDOW_SIZE };

/** RFC 9659 §3 holds HTTP to a window of 8 MiB. */
const ZSTD_OPTIONS = { ...OUTPUT, params: { [zlib.constants.ZSTD_d_windowLogMax]: 23 } };

/** Each is given the first byte of the data. */
const DECODERS = new Map<string, (first: number) => Transform & zlib.Zlib>([
  ["gzip", () => zlib.createGunzip(OUTPUT)],
  ["x-gzip", () => zlib.createGunzip(OUTPUT)],
  // Some senders leave out the zlib wrapper, whose first byte names method 8 (RFC 9110 §8.4.1.2).
  ["deflate", (first) => ((first & 0x0f) === 8 ? zlib.createInflate(OUTPUT) : zlib.createInflateRaw(OUTPUT))],
  ["br", () => zlib.createBrotliDecompress(OUTPUT)],
  ["zstd", () => zlib.createZstdDecompress(ZSTD_OPTIONS)],
]);

function unreadable(reason: string): InflateError {
  return new InflateError({ kind: "invalid", reason });
}

async function* decode(source: Pieces, coding: string, limit: number): Pieces {
  const create = DECODERS.get(coding);
  if (!create) throw unreadable("Unsupported Content-Encoding");
  const input = source[Symbol.asyncIterator]();
  let next = await input.next();
  if (next.done) return;
  const decoder = create(next.value[0] as number);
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
  try {
    for await (const piece of decoder.iterator({ destroyOnReturn: false })) {
      size += piece.length;
      if (size > limit) break;
      yield piece;
    }
    if (size <= limit) await feeding;
  } catch {
    throw sourceFailure ?? unreadable(`Invalid ${coding} data`);
  } finally {
    decoder.destroy();
  }
  if (size > limit) throw new InflateError({ kind: "size", reason: `Inflates to more than ${limit} bytes` });
  if (sourceFailure) throw sourceFailure;
  // A decoder stops at the end of its stream and says nothing of the rest, which an upstream's might read.
  if (decoder.bytesWritten < fed || !next.done) throw unreadable(`Data after the end of the ${coding} stream`);
}

/** `source` with `codings` undone, the last one first. No layer may grow beyond `limit` bytes. */
export function inflate(source: Pieces, codings: readonly string[], limit: number): Pieces {
  if (codings.length > MOST_CODINGS) throw unreadable(`More than ${MOST_CODINGS} content codings`);
  return codings.reduceRight((pieces, coding) => decode(pieces, coding, limit), source);
}
