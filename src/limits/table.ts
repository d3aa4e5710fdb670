import { BUCKET_SIZE, isEmpty, lastPoured, pour } from "./bucket.ts";
import { lock, unlock } from "./lock.ts";
import { NO_SLOT, type Pace } from "./store.ts";

/** A key is this many 32-bit words, of which the first is never 0. */
export const KEY_WORDS = 6;
/** The entries of one row, which are all the places where a key can be. */
export const ROW_LENGTH = 16;

// An entry is one cache line: the key, the bucket, and the time of its last refusal.
const ENTRY_BYTES = 64;
const ENTRY_WORDS = ENTRY_BYTES / 4;
const ENTRY_CELLS = ENTRY_BYTES / 8;
const BUCKET = KEY_WORDS / 2;
const REFUSED_AT = BUCKET + BUCKET_SIZE;
const NEVER = -1;
/** Later than any date. */
const REFUSED_RANK = 2 ** 46;

export interface TableLayout {
  readonly memory: SharedArrayBuffer;
  readonly offset: number;
  /** A power of two, 16 or more. */
  readonly rows: number;
  readonly workers: number;
  /** `KEY_WORDS` random words, so that no client can choose addresses that share a row. */
  readonly seed: Int32Array;
}

/**
 * One worker's view of a fixed-size hash table of counters, with a lock to a row.
 *
 * The first entries of all rows lie together, then the second ones, and so on, and a key takes the first entry that is
 * idle. So pages become resident only as the number of live keys grows.
 *
 * Each worker counts the slots that it holds in a cell of its own. Freeing a slot then needs no lock, and a worker can
 * die at any instruction without leaving a total wrong.
 */
export class CounterTable {
  private readonly rows: number;
  private readonly workers: number;
  private readonly seed: Int32Array;
  private readonly locks: Int32Array;
  private readonly keys: Int32Array;
  private readonly cells: Float64Array;
  private readonly held: Int32Array;

  static bytes(rows: number, workers: number): number {
    return rows * (4 + ROW_LENGTH * (ENTRY_BYTES + 4 * workers));
  }

  constructor(
    { memory, offset, rows, workers, seed }: TableLayout,
    private readonly worker: number,
  ) {
    const entries = rows * ROW_LENGTH;
    const entriesAt = offset + 4 * rows;
    this.rows = rows;
    this.workers = workers;
    this.seed = seed;
    this.locks = new Int32Array(memory, offset, rows);
    this.keys = new Int32Array(memory, entriesAt, entries * ENTRY_WORDS);
    this.cells = new Float64Array(memory, entriesAt, entries * ENTRY_CELLS);
    this.held = new Int32Array(memory, entriesAt + entries * ENTRY_BYTES, entries * workers);
  }

  /**
   * Counts one request under `key`. With `slots`, the result is as for `LimitStore.admit`; with 0, as for
   * `LimitStore.reserve`.
   */
  count(key: Int32Array, now: number, pace: Pace | undefined, slots: number): number {
    const row = this.rowOf(key);
    lock(this.locks, row, this.worker + 1);
    let entry = this.find(row, key);
    if (entry < 0) entry = this.claim(row, key, now);
    const result = entry < 0 ? NO_SLOT : this.decide(entry, now, pace, slots);
    unlock(this.locks, row, this.worker + 1);
    return result;
  }

  release(ticket: number): void {
    const cell = ticket * this.workers + this.worker;
    const held = this.held[cell] as number;
    if (held > 0) Atomics.store(this.held, cell, held - 1);
  }

  /** Frees every lock and slot of this worker, which must have stopped. */
  releaseAll(): void {
    const { locks, held } = this;
    // Reading before writing leaves unused pages out of resident memory.
    for (let row = 0; row < this.rows; row++) if (locks[row] !== 0) unlock(locks, row, this.worker + 1);
    for (let cell = this.worker; cell < held.length; cell += this.workers) {
      if (held[cell] !== 0) Atomics.store(held, cell, 0);
    }
  }

  private decide(entry: number, now: number, pace: Pace | undefined, slots: number): number {
    if (slots > 0 && this.slotsHeld(entry) >= slots) return NO_SLOT;
    const wait = pace === undefined ? 0 : pour(this.cells, entry * ENTRY_CELLS + BUCKET, now, pace);
    if (wait < 0) this.cells[entry * ENTRY_CELLS + REFUSED_AT] = now;
    if (wait < 0 || slots === 0) return wait;
    const cell = entry * this.workers + this.worker;
    this.held[cell] = (this.held[cell] as number) + 1;
    return entry;
  }

  private slotsHeld(entry: number): number {
    let total = 0;
    for (let i = 0; i < this.workers; i++) total += this.held[entry * this.workers + i] as number;
    return total;
  }

  private rowOf(key: Int32Array): number {
    let hash = 0;
    for (let i = 0; i < KEY_WORDS; i++) {
      hash = Math.imul(hash ^ (key[i] as number) ^ (this.seed[i] as number), 0x85ebca6b);
      hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
      hash ^= hash >>> 16;
    }
    return hash & (this.rows - 1);
  }

  private find(row: number, key: Int32Array): number {
    const { keys, rows } = this;
    for (let entry = row; entry < rows * ROW_LENGTH && keys[entry * ENTRY_WORDS] !== 0; entry += rows) {
      let same = 0;
      while (same < KEY_WORDS && keys[entry * ENTRY_WORDS + same] === key[same]) same++;
      if (same === KEY_WORDS) return entry;
    }
    return -1;
  }

  /**
   * Gives `key` an idle entry. In a full row it takes that of the key counted longest ago, and spares those that have
   * been refused while it can, so that a flood of new clients does not free the ones being limited. An entry that holds
   * a slot is never taken: -1 if all do.
   */
  private claim(row: number, key: Int32Array, now: number): number {
    const { cells, rows } = this;
    let chosen = -1;
    let lowestRank = Number.POSITIVE_INFINITY;
    for (let entry = row; entry < rows * ROW_LENGTH; entry += rows) {
      const at = entry * ENTRY_CELLS;
      const idle = isEmpty(cells, at + BUCKET, now);
      const refusedAt = cells[at + REFUSED_AT] as number;
      const rank = refusedAt === NEVER ? lastPoured(cells, at + BUCKET) : REFUSED_RANK + refusedAt;
      if ((!idle && rank >= lowestRank) || this.slotsHeld(entry) > 0) continue;
      chosen = entry;
      lowestRank = rank;
      if (idle) break;
    }
    if (chosen < 0) return -1;
    for (let i = BUCKET; i < REFUSED_AT; i++) cells[chosen * ENTRY_CELLS + i] = 0;
    cells[chosen * ENTRY_CELLS + REFUSED_AT] = NEVER;
    for (let i = 0; i < KEY_WORDS; i++) this.keys[chosen * ENTRY_WORDS + i] = key[i] as number;
    return chosen;
  }
}
