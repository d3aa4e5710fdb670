import type { Layout, Placed } from "./layout.ts";

/** The number of every name that did not fit. */
export const OVERFLOW = 0;

/** The room for text, for each name of the capacity. A long name uses what short ones leave. */
const BYTES_PER_NAME = 256;
const [COUNT, TEXT_USED] = [0, 1];

/**
 * Gives names the same small numbers in every thread. It is an append-only hash table without locks, so a worker that
 * dies at any point holds nobody up: a name is written in full first, and then published with one compare-and-swap.
 */
export class NameTable {
  static place(layout: Layout, capacity: number): Placed<NameTable> {
    const slotCount = capacity * 2;
    const header = layout.reserve(8);
    const slots = layout.reserve(slotCount * 4);
    const spans = layout.reserve((capacity + 1) * 8);
    const text = layout.reserve(capacity * BYTES_PER_NAME);
    return (memory) =>
      new NameTable(
        capacity,
        new Int32Array(memory, header, 2),
        new Int32Array(memory, slots, slotCount),
        new Int32Array(memory, spans, (capacity + 1) * 2),
        Buffer.from(memory, text, capacity * BYTES_PER_NAME),
      );
  }

  private constructor(
    private readonly capacity: number,
    private readonly header: Int32Array,
    private readonly slots: Int32Array,
    /** Where each number's text starts and ends. */
    private readonly spans: Int32Array,
    private readonly text: Buffer,
  ) {}

  /** No number is higher than this. */
  get highest(): number {
    return Math.min(Atomics.load(this.header, COUNT), this.capacity);
  }

  /** The name's number, or `OVERFLOW` if it has none. */
  find(name: string): number {
    return this.probe(name, false);
  }

  /** The name's number, a new one if need be, or `OVERFLOW` if the table is full. */
  add(name: string): number {
    return this.probe(name, true);
  }

  /** The numbers that have a name, oldest first. */
  numbers(): Int32Array {
    return this.slots.filter((number) => number !== 0).sort();
  }

  nameOf(number: number): string {
    return this.text.toString("utf8", this.spans[number * 2], this.spans[number * 2 + 1]);
  }

  private probe(name: string, insert: boolean): number {
    const { slots } = this;
    let written = OVERFLOW;
    // At most half of the slots are ever taken, so the walk ends.
    for (let slot = Bun.hash.crc32(name) % slots.length; ; slot = (slot + 1) % slots.length) {
      let number = Atomics.load(slots, slot);
      if (number === 0) {
        if (insert) written ||= this.write(name);
        if (written === OVERFLOW) return OVERFLOW;
        number = Atomics.compareExchange(slots, slot, 0, written) || written;
      }
      if (number === written || this.nameOf(number) === name) return number;
    }
  }

  private write(name: string): number {
    const { header, text, capacity } = this;
    const length = Buffer.byteLength(name);
    // Looking before adding keeps the two counters from growing for ever once the table is full.
    if (this.highest === capacity || Atomics.load(header, TEXT_USED) + length > text.length) return OVERFLOW;
    const number = Atomics.add(header, COUNT, 1) + 1;
    const start = Atomics.add(header, TEXT_USED, length);
    if (number > capacity || start + length > text.length) return OVERFLOW;
    text.write(name, start);
    this.spans[number * 2] = start;
    this.spans[number * 2 + 1] = start + length;
    return number;
  }
}
