import { BLOCK_BYTES, BLOCK_DATA } from "./store.ts";

/** Counted from 1; 0 is none. */
export type Block = number;

const FREE_LIST = 0;
const EVER_USED = 1;
const IN_USE = 2;
const BLOCK_WORDS = BLOCK_BYTES / 4;

/**
 * Chains of equal blocks in shared memory, which cannot fragment. A block's last word names the next. Freed blocks are
 * used first, so pages become resident only as the most that was ever held grows. The caller holds the lock.
 */
export class Blocks {
  readonly words: Int32Array;
  readonly numbers: Float64Array;
  private readonly bytes: Uint8Array;

  /** Block 0 holds the pool's own counts. */
  static bytes(count: number): number {
    return (count + 1) * BLOCK_BYTES;
  }

  constructor(
    memory: SharedArrayBuffer,
    offset: number,
    private readonly count: number,
  ) {
    this.bytes = new Uint8Array(memory, offset, Blocks.bytes(count));
    this.words = new Int32Array(memory, offset, Blocks.bytes(count) / 4);
    this.numbers = new Float64Array(memory, offset, Blocks.bytes(count) / 8);
  }

  get free(): number {
    return this.count - (this.words[IN_USE] as number);
  }

  /** A chain of `length` blocks, which must be `free`. */
  take(length: number): Block {
    const { words } = this;
    let first = 0;
    for (let i = 0; i < length; i++) {
      const block = words[FREE_LIST] || ++(words[EVER_USED] as number);
      if (block === words[FREE_LIST]) words[FREE_LIST] = this.after(block);
      this.link(block, first);
      first = block;
    }
    (words[IN_USE] as number) += length;
    return first;
  }

  /** Gives the chain's length. */
  give(first: Block): number {
    let [last, length] = [first, 1];
    for (; this.after(last) !== 0; length++) last = this.after(last);
    this.link(last, this.words[FREE_LIST] as Block);
    this.words[FREE_LIST] = first;
    (this.words[IN_USE] as number) -= length;
    return length;
  }

  clear(): void {
    this.words.fill(0, 0, BLOCK_WORDS);
  }

  write(first: Block, offset: number, data: Uint8Array): void {
    this.walk(first, offset, data.length, (at, done, size) => this.bytes.set(data.subarray(done, done + size), at));
  }

  read(first: Block, offset: number, length: number): Buffer {
    const data = Buffer.allocUnsafe(length);
    this.walk(first, offset, length, (at, done, size) => data.set(this.bytes.subarray(at, at + size), done));
    return data;
  }

  private walk(first: Block, offset: number, length: number, visit: (at: number, done: number, size: number) => void) {
    let [block, start] = [first, offset];
    for (; start >= BLOCK_DATA; start -= BLOCK_DATA) block = this.after(block);
    for (let done = 0; done < length; block = this.after(block), start = 0) {
      const size = Math.min(BLOCK_DATA - start, length - done);
      visit(block * BLOCK_BYTES + start, done, size);
      done += size;
    }
  }

  private after(block: Block): Block {
    return this.words[(block + 1) * BLOCK_WORDS - 1] as Block;
  }

  private link(block: Block, next: Block): void {
    this.words[(block + 1) * BLOCK_WORDS - 1] = next;
  }
}
