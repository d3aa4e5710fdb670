import type { Clock } from "../../runtime/clock.ts";
import { Blocks } from "./blocks.ts";
import { type Key, ShelfTable } from "./shelf-table.ts";
import { BLOCK_BYTES, blocksFor, type Command, type PluginStore, type Result, type Shelf } from "./store.ts";

export interface Capacity {
  readonly shelves: number;
  /** Of each shelf; a power of two. */
  readonly buckets: number;
  readonly blocks: number;
}

const LOCK = 0;
const SHELVES = 1;
const BUCKETS = 2;
const BLOCKS = 3;
const SEED = 4;
const HEADER_BYTES = 64;

const SPINS = 200;
const NAP_MS = 0.1;
/** About a second. Unlike a counter's lock, this one is never taken over: two writers would tangle the chains. */
const MOST_NAPS = 5000;

const COUNT = /^-?\d{1,16}$/;

/** The store that the workers of one process share, under one lock. */
export class SharedStore implements PluginStore {
  private readonly header: Int32Array;
  private readonly seed: bigint;
  private readonly blocks: Blocks;
  private readonly tables: readonly ShelfTable[];

  static allocate({ shelves, buckets, blocks }: Capacity): SharedArrayBuffer {
    const memory = new SharedArrayBuffer(HEADER_BYTES + shelves * ShelfTable.bytes(buckets) + Blocks.bytes(blocks));
    // The seed keeps a client from choosing keys that share a bucket.
    new Int32Array(memory).set([0, shelves, buckets, blocks, ...crypto.getRandomValues(new Int32Array(2))]);
    return memory;
  }

  constructor(
    memory: SharedArrayBuffer,
    private readonly worker: number,
    private readonly clock: Clock,
  ) {
    const header = new Int32Array(memory, 0, HEADER_BYTES / 4);
    const [shelves, buckets] = [header[SHELVES] as number, header[BUCKETS] as number];
    const tableAt = (index: number): number => HEADER_BYTES + index * ShelfTable.bytes(buckets);
    this.header = header;
    this.seed = new BigUint64Array(memory, 4 * SEED, 1)[0] as bigint;
    this.blocks = new Blocks(memory, tableAt(shelves), header[BLOCKS] as number);
    this.tables = Array.from({ length: shelves }, (_, i) => new ShelfTable(memory, tableAt(i), buckets, this.blocks));
  }

  run(shelf: Shelf, command: Command): Result {
    const bytes = Buffer.from(command.key);
    const key = { bytes, hash: this.hash(bytes) | 0 };
    const name = this.hash(shelf.name) + 1;
    if (!this.lock()) return "locked";
    try {
      const now = this.clock.now();
      const table = this.tables.find((each) => each.name === name);
      if (table !== undefined) return this.apply(table, shelf, key, command, now);
      if (command.verb === "get" || command.verb === "delete") return { value: null };
      const claimed = this.claim(name, now);
      return claimed === undefined ? "store_full" : this.apply(claimed, shelf, key, command, now);
    } finally {
      Atomics.store(this.header, LOCK, 0);
    }
  }

  /** For a worker that has stopped. If it did so in the middle of a command, nothing can be trusted: true says so. */
  recover(): boolean {
    if (Atomics.load(this.header, LOCK) !== this.worker + 1) return false;
    for (const table of this.tables) table.clear();
    this.blocks.clear();
    Atomics.store(this.header, LOCK, 0);
    return true;
  }

  private apply(table: ShelfTable, shelf: Shelf, key: Key, command: Command, now: number): Result {
    const entry = table.find(key, now);
    if (command.verb === "set") return this.put(table, shelf, key, command.value, now + (command.ttl || Infinity), now);
    if (command.verb !== "increment") {
      if (entry !== 0 && command.verb === "get") return { value: table.valueAt(entry) };
      if (entry !== 0) table.remove(entry, now);
      return { value: null };
    }
    const old = entry === 0 ? "0" : table.valueAt(entry);
    const count = Number(old) + command.by;
    if (!COUNT.test(old) || !Number.isSafeInteger(count)) return "not_a_count";
    const expires = entry === 0 ? now + (command.ttl || Infinity) : table.expiryOf(entry);
    return this.put(table, shelf, key, `${count}`, expires, now);
  }

  private put(table: ShelfTable, shelf: Shelf, key: Key, value: string, expires: number, now: number): Result {
    const bytes = Buffer.from(value);
    const old = table.find(key, now);
    const growth = blocksFor(key.bytes.length + bytes.length) - table.sizeOf(old);
    const overflows = (): boolean => growth > 0 && (table.used + growth) * BLOCK_BYTES > shelf.bytes;
    table.tidy(now);
    if (overflows()) table.sweep(now);
    if (overflows()) return "shelf_full";
    if (growth > this.blocks.free) this.sweepAll(now);
    if (growth > this.blocks.free) return "store_full";
    if (old !== 0) table.remove(old, now);
    table.add(key, bytes, expires);
    return { value };
  }

  private claim(name: number, now: number): ShelfTable | undefined {
    const isFree = ({ used }: ShelfTable): boolean => used === 0;
    if (!this.tables.some(isFree)) this.sweepAll(now);
    const table = this.tables.find(isFree);
    if (table !== undefined) table.name = name;
    return table;
  }

  private sweepAll(now: number): void {
    for (const table of this.tables) table.sweep(now);
  }

  /** 52 bits. */
  private hash(data: string | Uint8Array): number {
    return Number(Bun.hash.wyhash(data, this.seed) >> 12n);
  }

  private lock(): boolean {
    for (let tries = 0; tries < SPINS + MOST_NAPS; tries++) {
      const holder = Atomics.compareExchange(this.header, LOCK, 0, this.worker + 1);
      if (holder === 0) return true;
      if (tries >= SPINS) Atomics.wait(this.header, LOCK, holder, NAP_MS);
    }
    return false;
  }
}
