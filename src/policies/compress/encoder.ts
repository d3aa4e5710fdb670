import type { Transform } from "node:stream";
import zlib from "node:zlib";
import type { BodyFilter, Sequel } from "../../policy/reply.ts";

export const ENCODINGS = ["zstd", "br", "gzip"] as const;
export type Encoding = (typeof ENCODINGS)[number];

export interface Codec {
  /** What one stream holds. */
  readonly memory: number;
  /** The kind of flush after which a decoder has all that was written. */
  readonly flush: number;
  stream(): Transform & zlib.Zlib;
  whole(bytes: Uint8Array): Uint8Array;
}

const { constants } = zlib;
const KIB = 1024;
/** A window of 256 KiB. The defaults are 8 to 16 times that, for each reply in progress, and gain little. */
const WINDOW_BITS = 18;
/** Up to this size, a trip to another thread costs more than it frees. */
const AT_ONCE = 32 * KIB;

const BROTLI = { params: { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: WINDOW_BITS } };
const ZSTD = { params: { [constants.ZSTD_c_compressionLevel]: 3, [constants.ZSTD_c_windowLog]: WINDOW_BITS } };

export function codecs(level: number): Record<Encoding, Codec> {
  return {
    zstd: {
      memory: 2048 * KIB,
      flush: constants.ZSTD_e_flush,
      stream: () => zlib.createZstdCompress(ZSTD),
      whole: (bytes) => zlib.zstdCompressSync(bytes, ZSTD),
    },
    br: {
      memory: 2048 * KIB,
      flush: constants.BROTLI_OPERATION_FLUSH,
      stream: () => zlib.createBrotliCompress(BROTLI),
      whole: (bytes) => zlib.brotliCompressSync(bytes, BROTLI),
    },
    gzip: {
      memory: 384 * KIB,
      flush: constants.Z_SYNC_FLUSH,
      stream: () => zlib.createGzip({ level }),
      whole: (bytes) => zlib.gzipSync(bytes, { level }),
    },
  };
}

/** Compresses one reply. Whenever its source pauses, all that came so far is sent, so a stream is never delayed. */
export class Encoder implements BodyFilter {
  private stream: (Transform & zlib.Zlib) | undefined = undefined;
  private output: Uint8Array[] = [];
  private waiting: PromiseWithResolvers<void> | undefined = undefined;

  constructor(private readonly codec: Codec) {}

  push(piece: Uint8Array, sequel: Sequel): Uint8Array[] | Promise<Uint8Array[]> {
    if (this.stream === undefined && sequel === "end" && piece.length <= AT_ONCE) return [this.codec.whole(piece)];
    return piece.length === 0 && this.stream === undefined ? [] : this.encode(piece, sequel);
  }

  close(): void {
    this.stream?.destroy();
    this.waiting?.resolve();
  }

  private async encode(piece: Uint8Array, sequel: Sequel): Promise<Uint8Array[]> {
    this.stream ??= this.codec
      .stream()
      .on("data", (chunk) => this.output.push(chunk))
      .on("error", (error) => this.waiting?.reject(error))
      .on("end", () => this.waiting?.resolve());
    const { stream } = this;
    const waiting = Promise.withResolvers<void>();
    const done = (error?: Error | null): void => (error ? waiting.reject(error) : waiting.resolve());
    this.waiting = waiting;
    if (sequel === "end") stream.end(piece);
    else stream.write(piece, sequel === "more" ? done : undefined);
    if (sequel === "pause") stream.flush(this.codec.flush, done);
    await waiting.promise;
    // What the stream still holds reaches the listener above.
    while (stream.read() !== null);
    return this.output.splice(0);
  }
}
