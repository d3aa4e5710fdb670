import type { Block, Blocks } from "./blocks.ts";
import { BLOCK_BYTES, blocksFor, ENTRY_HEAD } from "./store.ts";

// An entry starts with the time at which it expires, then these words, then its key and its value.
const NEXT = 2;
const HASH = 3;
const LENGTHS = 4;
const KEY_BITS = 10;

// A table starts with these numbers, and its buckets follow.
const NAME = 0;
const USED = 1;
const CURSOR = 2;
const SWEPT_AT = 3;
const HEAD_BYTES = 64;

const BUCKETS_PER_WRITE = 4;
/** A whole sweep of the largest shelf takes some milliseconds, under the lock. */
const SWEEP_EVERY_MS = 1000;

export interface Key {
  readonly bytes: Uint8Array;
  readonly hash: number;
}

/** One plugin's keys: a hash table whose entries are chains of blocks. The caller holds the lock. */
export class ShelfTable {
  private readonly head: Float64Array;
  private readonly buckets: Int32Array;

  static bytes(buckets: number): number {
    return HEAD_BYTES + 4 * buckets;
  }

  /** `buckets` is a power of two. */
  constructor(
    memory: SharedArrayBuffer,
    offset: number,
    buckets: number,
    private readonly blocks: Blocks,
  ) {
    this.head = new Float64Array(memory, offset, HEAD_BYTES / 8);
    this.buckets = new Int32Array(memory, offset + HEAD_BYTES, buckets);
  }

  /** A hash of the name of the plugin that has it. One that holds nothing is free for another. */
  get name(): number {
    return this.head[NAME] as number;
  }

  set name(name: number) {
    this.head[NAME] = name;
  }

  /** In blocks. */
  get used(): number {
    return this.head[USED] as number;
  }

  /** The key's entry, or 0. */
  find({ bytes, hash }: Key, now: number): Block {
    let entry = this.prune(hash, now);
    while (entry !== 0 && !(this.word(entry, HASH) === hash && this.keyOf(entry).equals(bytes))) {
      entry = this.word(entry, NEXT);
    }
    return entry;
  }

  valueAt(entry: Block): string {
    const length = this.word(entry, LENGTHS) >>> KEY_BITS;
    return this.blocks.read(entry, ENTRY_HEAD + this.keyLength(entry), length).toString();
  }

  sizeOf(entry: Block): number {
    return entry === 0 ? 0 : blocksFor(this.keyLength(entry) + (this.word(entry, LENGTHS) >>> KEY_BITS));
  }

  expiryOf(entry: Block): number {
    return this.blocks.numbers[(entry * BLOCK_BYTES) / 8] as number;
  }

  /** The key must have no entry, and there must be room. */
  add({ bytes, hash }: Key, value: Uint8Array, expires: number): void {
    const { blocks, buckets } = this;
    const size = blocksFor(bytes.length + value.length);
    const entry = blocks.take(size);
    const bucket = hash & (buckets.length - 1);
    this.setExpiry(entry, expires);
    this.setWord(entry, NEXT, buckets[bucket] as Block);
    this.setWord(entry, HASH, hash);
    this.setWord(entry, LENGTHS, (value.length << KEY_BITS) | bytes.length);
    blocks.write(entry, ENTRY_HEAD, bytes);
    blocks.write(entry, ENTRY_HEAD + bytes.length, value);
    buckets[bucket] = entry;
    this.head[USED] = this.used + size;
  }

  remove(entry: Block, now: number): void {
    this.setExpiry(entry, now);
    this.prune(this.word(entry, HASH), now);
  }

  /** Frees a little of what has expired, so that keys which are never asked for again do not pile up. */
  tidy(now: number): void {
    const cursor = this.head[CURSOR] as number;
    for (let i = 0; i < BUCKETS_PER_WRITE; i++) this.prune(cursor + i, now);
    this.head[CURSOR] = (cursor + BUCKETS_PER_WRITE) % this.buckets.length;
  }

  /** Frees all that has expired, unless that was done a moment ago. */
  sweep(now: number): void {
    if (this.used === 0 || now - (this.head[SWEPT_AT] as number) < SWEEP_EVERY_MS) return;
    this.head[SWEPT_AT] = now;
    for (let bucket = 0; bucket < this.buckets.length; bucket++) this.prune(bucket, now);
  }

  /** Forgets its entries without freeing their blocks. */
  clear(): void {
    if (this.name !== 0) this.buckets.fill(0);
    this.head.fill(0);
  }

  /** Frees the expired entries in the bucket of `hash`, and gives the first that is left. */
  private prune(hash: number, now: number): Block {
    const { buckets } = this;
    const bucket = hash & (buckets.length - 1);
    let previous = 0;
    for (let entry = buckets[bucket] as Block, next: Block; entry !== 0; entry = next) {
      next = this.word(entry, NEXT);
      if (this.expiryOf(entry) > now) {
        previous = entry;
        continue;
      }
      if (previous === 0) buckets[bucket] = next;
      else this.setWord(previous, NEXT, next);
      this.head[USED] = this.used - this.blocks.give(entry);
    }
    return buckets[bucket] as Block;
  }

  private keyLength(entry: Block): number {
    return this.word(entry, LENGTHS) & (2 ** KEY_BITS - 1);
  }

  private keyOf(entry: Block): Buffer {
    return this.blocks.read(entry, ENTRY_HEAD, this.keyLength(entry));
  }

  private setExpiry(entry: Block, expires: number): void {
    this.blocks.numbers[(entry * BLOCK_BYTES) / 8] = expires;
  }

  private word(entry: Block, field: number): number {
    return this.blocks.words[(entry * BLOCK_BYTES) / 4 + field] as number;
  }

  private setWord(entry: Block, field: number, word: number): void {
    this.blocks.words[(entry * BLOCK_BYTES) / 4 + field] = word;
  }
}
