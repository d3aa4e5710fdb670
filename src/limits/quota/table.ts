/**
 * The quota counts of one gateway, in memory that its threads share. A row is freed only once its window is over. Rows
 * are used from the front, so memory is resident only as far as there have been clients. Callers hold the lock.
 */
import { lock, unlock } from "../lock.ts";
import { ID_BYTES, type Identity, LABEL_BYTES } from "./store.ts";

export const GATEWAY_ROWS = 2 ** 19;
/** No row. They are counted from 1. */
export const NONE = 0;

/** Quotas whose checksums end alike have one share between them. */
const SHARES = 1024;
/** A quota may hold this many times the rows that are free, so that a flood of its keys leaves room for other quotas. */
const SHARE_OF_FREE = 3;
/** Rows looked at for each that is added. Above 1, the table stays in proportion to the rows that are in use. */
const SWEPT_FOR_EACH = 4;

// The header's cells. The seeds keep a client from choosing keys that share a bucket.
const [LOCK, ROWS, HIGHEST, IN_USE, FREE, CURSOR, SWEPT_AT, DIRTY_COUNT, SEED, SEED_2] = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9];
const HEADER_CELLS = 10;

// A row is 4 numbers, then 8 integers, then the label.
const ROW_BYTES = 64 + LABEL_BYTES;
const [NUMBERS, INTEGERS] = [ROW_BYTES / 8, ROW_BYTES / 4];
/** The end of its window, or 0 in a free row. What this process has counted; how much of that is saved; and the rest. */
const [END, OWN, SAVED, OTHERS] = [0, 1, 2, 3];
const [ID, QUOTA, NEXT, DIRTY, LABEL_LENGTH] = [8, 12, 13, 14, 15];

const frontBytes = (rows: number): number => (HEADER_CELLS + SHARES + 2 * rows) * 4;

/** `rows` is a power of two. */
export function createQuotaMemory(rows = GATEWAY_ROWS): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(frontBytes(rows) + (rows + 1) * ROW_BYTES);
  const header = new Int32Array(memory, 0, HEADER_CELLS);
  header[ROWS] = rows;
  header.set(
    crypto.getRandomValues(new Int32Array(2)).map((seed) => seed | 1),
    SEED,
  );
  return memory;
}

export class CountTable {
  private readonly header: Int32Array;
  private readonly shares: Int32Array;
  private readonly buckets: Int32Array;
  /** The rows that have counted something since they were last saved. */
  private readonly dirty: Int32Array;
  private readonly numbers: Float64Array;
  private readonly integers: Int32Array;
  private readonly bytes: Buffer;

  /** `holder` is this thread's number for the lock, from 1. */
  constructor(
    memory: SharedArrayBuffer,
    private readonly holder: number,
  ) {
    this.header = new Int32Array(memory, 0, HEADER_CELLS);
    const rows = this.cell(ROWS);
    this.shares = new Int32Array(memory, HEADER_CELLS * 4, SHARES);
    this.buckets = new Int32Array(memory, (HEADER_CELLS + SHARES) * 4, rows);
    this.dirty = new Int32Array(memory, (HEADER_CELLS + SHARES + rows) * 4, rows);
    this.numbers = new Float64Array(memory, frontBytes(rows));
    this.integers = new Int32Array(memory, frontBytes(rows));
    this.bytes = Buffer.from(memory, frontBytes(rows));
  }

  /** The same for all threads, and for no other process. */
  get processId(): string {
    return Buffer.from(this.header.slice(SEED, SEED_2 + 1).buffer).toString("base64url");
  }

  /** No row is beyond it. */
  get highest(): number {
    return this.cell(HIGHEST);
  }

  lock(): void {
    lock(this.header, LOCK, this.holder);
  }

  /** Does nothing if this holder does not have it. */
  unlock(): void {
    unlock(this.header, LOCK, this.holder);
  }

  /** The row, made or begun afresh if need be for the window that ends at `end`. `NONE` if there is no room. */
  rowFor(identity: Identity, end: number, date: number, guess = NONE): number {
    const { numbers } = this;
    let row = guess;
    if (!this.holds(row, identity.id)) row = this.find(identity.id) || this.add(identity, date);
    if (row !== NONE && numbers[row * NUMBERS + END] !== end) {
      numbers.fill(0, row * NUMBERS + OWN, row * NUMBERS + OTHERS + 1);
      numbers[row * NUMBERS + END] = end;
    }
    return row;
  }

  /** As `rowFor`, but `NONE` rather than take a row from a window in which this process has counted. */
  rowOfStored(identity: Identity, end: number, date: number): number {
    const row = this.find(identity.id);
    const isTaken = row !== NONE && this.end(row) !== end && this.end(row) > date && this.own(row) > 0;
    return isTaken ? NONE : this.rowFor(identity, end, date, row);
  }

  end(row: number): number {
    return this.number(row, END);
  }

  used(row: number): number {
    return this.number(row, OWN) + this.number(row, OTHERS);
  }

  /** What this process has counted. */
  own(row: number): number {
    return this.number(row, OWN);
  }

  quota(row: number): number {
    return this.integer(row, QUOTA);
  }

  identity(row: number): Identity {
    const [id, label] = [row * INTEGERS + ID, (row + 1) * ROW_BYTES - LABEL_BYTES];
    return {
      id: this.integers.slice(id, id + ID_BYTES / 4),
      quota: this.quota(row),
      label: this.bytes.toString("utf8", label, label + this.integer(row, LABEL_LENGTH)),
    };
  }

  count(row: number): void {
    (this.numbers[row * NUMBERS + OWN] as number)++;
    if (this.integer(row, DIRTY) === 1) return;
    this.integers[row * INTEGERS + DIRTY] = 1;
    this.dirty[(this.header[DIRTY_COUNT] as number)++] = row;
  }

  /** Redis has said that all processes together have used this much. */
  setUsed(row: number, used: number): void {
    this.numbers[row * NUMBERS + OTHERS] = Math.max(0, used - this.own(row));
  }

  /** The ledger holds this much, which includes all that `takeUnsaved` has given. */
  setStored(row: number, used: number): void {
    this.numbers[row * NUMBERS + OTHERS] = Math.max(0, used - this.number(row, SAVED));
  }

  get dirtyCount(): number {
    return this.cell(DIRTY_COUNT);
  }

  /** A row that has changed, and what it has counted since it was last taken. Only while `dirtyCount` is above 0. */
  takeUnsaved(): { row: number; added: number } {
    const row = this.dirty[--(this.header[DIRTY_COUNT] as number)] as number;
    const added = this.own(row) - this.number(row, SAVED);
    this.integers[row * INTEGERS + DIRTY] = 0;
    this.numbers[row * NUMBERS + SAVED] = this.own(row);
    return { row, added };
  }

  private cell(index: number): number {
    return this.header[index] as number;
  }

  private number(row: number, field: number): number {
    return this.numbers[row * NUMBERS + field] as number;
  }

  private integer(row: number, field: number): number {
    return this.integers[row * INTEGERS + field] as number;
  }

  private holds(row: number, id: Int32Array): boolean {
    const { integers } = this;
    const at = row * INTEGERS + ID;
    const isSame = integers[at] === id[0] && integers[at + 1] === id[1] && integers[at + 2] === id[2];
    return isSame && integers[at + 3] === id[3] && this.end(row) !== 0;
  }

  private bucketOf(words: Int32Array, at: number): number {
    const mixed =
      Math.imul(words[at] as number, this.cell(SEED)) + Math.imul(words[at + 1] as number, this.cell(SEED_2));
    return Math.floor(((mixed >>> 0) / 2 ** 32) * this.buckets.length);
  }

  private find(id: Int32Array): number {
    let row = this.buckets[this.bucketOf(id, 0)] as number;
    while (row !== NONE && !this.holds(row, id)) row = this.integer(row, NEXT);
    return row;
  }

  private add({ id, quota, label }: Identity, date: number): number {
    const { header, integers, buckets, shares } = this;
    const share = quota & (SHARES - 1);
    const hasRoom = (): boolean => (shares[share] as number) < SHARE_OF_FREE * (buckets.length - this.cell(IN_USE));
    this.sweep(SWEPT_FOR_EACH, date);
    const second = Math.floor(date / 1000) | 0;
    if (!hasRoom() && second !== header[SWEPT_AT]) {
      header[SWEPT_AT] = second;
      this.sweep(this.highest, date);
    }
    if (!hasRoom()) return NONE;

    const row = this.cell(FREE) || ++(header[HIGHEST] as number);
    const [at, bucket] = [row * INTEGERS, this.bucketOf(id, 0)];
    header[FREE] = this.integer(row, NEXT);
    integers.set(id, at + ID);
    integers[at + QUOTA] = quota;
    integers[at + LABEL_LENGTH] = this.bytes.write(label, (row + 1) * ROW_BYTES - LABEL_BYTES, LABEL_BYTES);
    integers[at + NEXT] = buckets[bucket] as number;
    buckets[bucket] = row;
    (shares[share] as number)++;
    (header[IN_USE] as number)++;
    return row;
  }

  /** Frees those of the next `rows` whose windows are over. */
  private sweep(rows: number, date: number): void {
    for (let left = Math.min(rows, this.highest); left > 0; left--) {
      const row = (this.cell(CURSOR) % this.highest) + 1;
      this.header[CURSOR] = row;
      if (this.end(row) !== 0 && this.end(row) <= date) this.free(row);
    }
  }

  private free(row: number): void {
    const { header, integers, buckets } = this;
    const bucket = this.bucketOf(integers, row * INTEGERS + ID);
    let before = buckets[bucket] as number;
    if (before === row) {
      buckets[bucket] = this.integer(row, NEXT);
    } else {
      while (before !== NONE && this.integer(before, NEXT) !== row) before = this.integer(before, NEXT);
      if (before !== NONE) integers[before * INTEGERS + NEXT] = this.integer(row, NEXT);
    }
    this.numbers.fill(0, row * NUMBERS, row * NUMBERS + OTHERS + 1);
    integers[row * INTEGERS + NEXT] = this.cell(FREE);
    header[FREE] = row;
    (this.shares[this.quota(row) & (SHARES - 1)] as number)--;
    (header[IN_USE] as number)--;
  }
}
