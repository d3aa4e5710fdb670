import { readSync } from "node:fs";

/** A whole message body, held in memory or in a spill file. It can be read any number of times. */
export interface Body {
  readonly length: number;
  /**
   * Some bytes from `offset` on, at least one while `offset < length`. They are valid only until the next `read` of
   * any body: copy what must be kept or used after an `await`.
   */
  read(offset: number): Uint8Array;
}

class MemoryBody implements Body {
  readonly length: number;

  constructor(private readonly bytes: Uint8Array) {
    this.length = bytes.length;
  }

  read(offset: number): Uint8Array {
    return offset === 0 ? this.bytes : this.bytes.subarray(offset);
  }
}

/** A body of these bytes, or of this text in UTF-8. */
export function bodyOf(content: Uint8Array | string): Body {
  return new MemoryBody(typeof content === "string" ? Buffer.from(content) : content);
}

export const EMPTY_BODY: Body = bodyOf("");

/** A copy of all of `body` in memory. The caller bounds `body.length`. */
export function bytesOf(body: Body): Buffer {
  const bytes = Buffer.allocUnsafe(body.length);
  for (let offset = 0; offset < body.length; ) {
    const piece = body.read(offset);
    bytes.set(piece, offset);
    offset += piece.length;
  }
  return bytes;
}

const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** `Body.read` for a body in a file, which has at least `most` bytes from `position` on. Undefined is a closed file. */
export function readPiece(descriptor: number | undefined, position: number, most: number): Uint8Array {
  if (descriptor === undefined) throw new Error("the body was read after its request had ended");
  const wanted = Math.min(scratch.length, most);
  const count = readSync(descriptor, scratch, 0, wanted, position);
  if (count === 0 && wanted > 0) throw new Error("a file became shorter while it was read");
  return scratch.subarray(0, count);
}
