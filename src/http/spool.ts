import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Body } from "./body.ts";

const MEMORY_LIMIT = 128 * 1024;
const NOTHING = new Uint8Array(0);
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/**
 * A body that grows: in memory while it is small, then in a file. The file is unlinked as soon as it is open, so not
 * even a crash leaves it behind. As in nginx, file access is synchronous: it normally touches only the page cache.
 */
export class Spool implements Body {
  length = 0;
  private memory: Uint8Array = NOTHING;
  private file: number | undefined = undefined;

  /** Keeps `chunk`, which the caller must not change. Throws if the disk is full, and is then as it was before. */
  append(chunk: Uint8Array): void {
    const total = this.length + chunk.length;
    if (this.file !== undefined || total > MEMORY_LIMIT) {
      this.spill(chunk);
    } else if (this.length === 0) {
      this.memory = chunk;
    } else {
      if (total > this.memory.length) {
        const larger = Buffer.allocUnsafe(Math.min(total * 2, MEMORY_LIMIT));
        larger.set(this.memory);
        this.memory = larger;
      }
      this.memory.set(chunk, this.length);
    }
    this.length = total;
  }

  read(offset: number): Uint8Array {
    if (this.file === undefined) {
      if (this.memory.length < this.length) throw new Error("the body was read after its request had ended");
      return offset === 0 && this.memory.length === this.length
        ? this.memory
        : this.memory.subarray(offset, this.length);
    }
    const wanted = Math.min(scratch.length, this.length - offset);
    const count = readSync(this.file, scratch, 0, wanted, offset);
    if (count === 0 && wanted > 0) throw new Error("a spill file is shorter than what was written to it");
    return scratch.subarray(0, count);
  }

  close(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
    this.memory = NOTHING;
  }

  private spill(chunk: Uint8Array): void {
    try {
      if (this.file === undefined) {
        this.file = createFile(this.memory.subarray(0, this.length));
        this.memory = NOTHING;
      }
      writeAll(this.file, chunk, this.length);
    } catch (error) {
      throw new Error(`cannot write a spill file in ${tmpdir()}: ${(error as Error).message}`);
    }
  }
}

function createFile(content: Uint8Array): number {
  const path = join(tmpdir(), `sluice-spill-${crypto.randomUUID()}`);
  const file = openSync(path, "wx+", 0o600);
  try {
    unlinkSync(path);
    writeAll(file, content, 0);
    return file;
  } catch (error) {
    closeSync(file);
    throw error;
  }
}

function writeAll(file: number, bytes: Uint8Array, position: number): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(file, bytes, done, bytes.length - done, position + done);
}
