import { characterLength, codePointAt } from "./tokens.ts";

/** How many names the objects that are open at one time may hold between them: 16 MiB of table. */
export const MOST_NAMES = 2 ** 20;

/** The most memory that the names of a document of `length` bytes take, the tables outgrown on the way included. */
export function namesMemory(length: number): number {
  return Math.min(22 * MOST_NAMES, 12 * length);
}

/** An entry is the two halves of a hash, and the entry before it in its bucket. */
const ENTRY = 3;

/** Unknown to clients, so that they cannot choose names that share a bucket. */
const [SEED_LOW = 0, SEED_HIGH = 0] = crypto.getRandomValues(new Int32Array(2));

/**
 * The entry names of the open objects, for finding duplicates. A name is kept as a 64-bit hash of its depth and its
 * code points, so its length costs no memory and its spelling makes no difference.
 */
export class OpenNames {
  private size = 0;
  private entries = new Int32Array(16 * ENTRY);
  /** The newest entry of each bucket, counted from 1. */
  private buckets = new Int32Array(16);
  private low = SEED_LOW;
  private high = SEED_HIGH;

  get full(): boolean {
    return this.size === MOST_NAMES;
  }

  /** Takes in a part of the current name from the window. */
  read(from: number, to: number): void {
    for (let i = from; i < to; ) {
      const length = characterLength(i);
      this.mix(codePointAt(i, length));
      i += length;
    }
  }

  /** Ends the current name. False if the object at this depth has it already. */
  add(depth: number): boolean {
    this.mix(~depth);
    const { low, high } = this;
    this.low = SEED_LOW;
    this.high = SEED_HIGH;
    if (this.size === this.buckets.length) this.grow();
    const { entries, buckets } = this;
    for (let entry = buckets[low & (buckets.length - 1)] as number; entry !== 0; ) {
      const at = (entry - 1) * ENTRY;
      if (entries[at] === low && entries[at + 1] === high) return false;
      entry = entries[at + 2] as number;
    }
    entries[this.size * ENTRY] = low;
    entries[this.size * ENTRY + 1] = high;
    this.link(this.size++);
    return true;
  }

  /** Forgets the newest `count` names, which are those of an object that has closed. */
  drop(count: number): void {
    const { entries, buckets } = this;
    for (let left = count; left > 0; left--) {
      const at = --this.size * ENTRY;
      buckets[(entries[at] as number) & (buckets.length - 1)] = entries[at + 2] as number;
    }
  }

  private mix(value: number): void {
    const low = Math.imul(this.low ^ value, 0x9e3779b1);
    const high = Math.imul(this.high + (low ^ (low >>> 15)), 0x85ebca6b);
    this.high = high ^ (high >>> 13);
    this.low = (low + this.high) | 0;
  }

  private link(index: number): void {
    const { entries, buckets } = this;
    const bucket = (entries[index * ENTRY] as number) & (buckets.length - 1);
    entries[index * ENTRY + 2] = buckets[bucket] as number;
    buckets[bucket] = index + 1;
  }

  private grow(): void {
    const entries = new Int32Array(this.entries.length * 4);
    entries.set(this.entries);
    this.entries = entries;
    this.buckets = new Int32Array(this.buckets.length * 4);
    for (let index = 0; index < this.size; index++) this.link(index);
  }
}
