import { type AddressRange, showRange } from "./address.ts";
import { type Family, prefixMask, readWords } from "./words.ts";

/** A network is the four words of its first address, and its prefix length. */
const STRIDE = 5;
const PREFIX = 4;
const MOST_NAMED = 5;

const words = new Int32Array(4);

/** Addresses and ranges, for lookups whose cost hardly depends on their number. */
export class AddressSet {
  /** How many ranges it was given. */
  readonly size: number;
  private readonly ipv4: Networks;
  private readonly ipv6: Networks;
  private comparisons: WeakMap<AddressSet, string | undefined> | undefined;

  constructor(ranges: readonly AddressRange[]) {
    this.size = ranges.length;
    const ipv4 = ranges.filter((range) => range.family === 4);
    const ipv6 = ranges.filter((range) => range.family === 6);
    this.ipv4 = new Networks(ipv4, 3);
    this.ipv6 = new Networks(ipv6, 0);
  }

  /** `address` has no port or brackets. No IPv6 range holds an IPv4 address, not even `::/0`. */
  has(address: string): boolean {
    if (this.size === 0) return false;
    const family = readWords(address, words);
    return family !== undefined && (family === 4 ? this.ipv4 : this.ipv6).has(words);
  }

  /** Without those that lie inside another. */
  ranges(): AddressRange[] {
    return [...this.ipv4.ranges(4), ...this.ipv6.ranges(6)];
  }

  /** Words for its ranges that have an address which `other` lacks, or undefined if there is none. */
  beyond(other: AddressSet = EMPTY): string | undefined {
    // A long list may be compared for each of thousands of APIs.
    this.comparisons ??= new WeakMap();
    return this.comparisons.getOrInsertComputed(other, () => {
      if (this.ipv4.equals(other.ipv4) && this.ipv6.equals(other.ipv6)) return undefined;
      const uncovered = this.ranges().filter(
        ({ family, words: first, prefix }) =>
          !(family === 4 ? other.ipv4 : other.ipv6).covers(Int32Array.from(first), prefix),
      );
      const named = uncovered.slice(0, MOST_NAMED).map(showRange).join(", ");
      return uncovered.length > MOST_NAMED ? `${named} and ${uncovered.length - MOST_NAMED} more` : named || undefined;
    });
  }
}

/**
 * Networks of one family, sorted and disjoint. An index cuts their span into as many equal slices as there are
 * networks, so that the binary search starts with only those of one slice.
 */
class Networks {
  private readonly table: Int32Array;
  private readonly count: number;
  /** For each slice, the number of networks that start in an earlier one. */
  private readonly before: Uint32Array;
  private readonly lowest: number;
  private readonly scale: number;

  constructor(
    ranges: readonly AddressRange[],
    /** The words before this one are the same throughout the family. */
    private readonly firstWord: number,
  ) {
    const table = sortedTable(ranges, firstWord);
    this.table = table;
    // Two CIDR ranges overlap only if one holds the other, and the outer one is sorted first.
    let count = 0;
    for (let at = 0; at < table.length; at += STRIDE) {
      if (count === 0 || !this.holds(count - 1, table, at)) copyNetwork(table, at, table, STRIDE * count++);
    }
    this.count = count;
    this.lowest = count > 0 ? this.position(table, 0) : 0;
    this.scale = count > 0 ? count / (this.position(table, STRIDE * (count - 1)) - this.lowest || 1) : 0;
    this.before = new Uint32Array(count + 2).fill(count);
    for (let network = 0, slice = 0; network < count; network++) {
      for (const own = this.sliceOf(table, STRIDE * network); slice <= own; slice++) this.before[slice] = network;
    }
  }

  has(address: Int32Array): boolean {
    return this.holderOf(address) >= 0;
  }

  *ranges(family: Family): Generator<AddressRange> {
    for (let at = 0; at < STRIDE * this.count; at += STRIDE) {
      yield { family, words: [...this.table.subarray(at, at + PREFIX)], prefix: this.table[at + PREFIX] as number };
    }
  }

  equals(other: Networks): boolean {
    return Bun.deepEquals(this.table.subarray(0, STRIDE * this.count), other.table.subarray(0, STRIDE * other.count));
  }

  /** Whether they hold a whole network, which may take several of them. */
  covers(first: Int32Array, prefix: number): boolean {
    const holder = this.holderOf(first);
    if (holder < 0) return false;
    if ((this.table[STRIDE * holder + PREFIX] as number) <= prefix) return true;
    const upperHalf = first.map((word, i) => word | (prefixMask(prefix + 1, i) ^ prefixMask(prefix, i)));
    return this.covers(first, prefix + 1) && this.covers(upperHalf, prefix + 1);
  }

  /** The number of the network that holds an address, or -1. */
  private holderOf(address: Int32Array): number {
    const slice = this.sliceOf(address, 0);
    let low = this.before[slice] as number;
    let high = this.before[slice + 1] as number;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.startsAfter(middle, address)) high = middle;
      else low = middle + 1;
    }
    return low > 0 && this.holds(low - 1, address, 0) ? low - 1 : -1;
  }

  /** It rounds an IPv6 address, but never out of order, which is all that the index needs. */
  private position(address: Int32Array, at: number): number {
    const high = (address[at + this.firstWord] as number) >>> 0;
    return this.firstWord > 0 ? high : high + ((address[at + 1] as number) >>> 0) / 2 ** 32;
  }

  private sliceOf(address: Int32Array, at: number): number {
    return Math.min(this.count, Math.max(0, (this.position(address, at) - this.lowest) * this.scale)) | 0;
  }

  private startsAfter(network: number, address: Int32Array): boolean {
    for (let i = this.firstWord; i < 4; i++) {
      const start = this.table[STRIDE * network + i] as number;
      if (start !== address[i]) return start >>> 0 > (address[i] as number) >>> 0;
    }
    return false;
  }

  private holds(network: number, address: Int32Array, at: number): boolean {
    const prefix = this.table[STRIDE * network + PREFIX] as number;
    for (let i = this.firstWord; i < 4; i++) {
      const differing = (this.table[STRIDE * network + i] as number) ^ (address[at + i] as number);
      if (differing & prefixMask(prefix, i)) return false;
    }
    return true;
  }
}

/** By first address, and then widest first. It is a radix sort, so its time is linear. */
function sortedTable(ranges: readonly AddressRange[], firstWord: number): Int32Array {
  let table = new Int32Array(STRIDE * ranges.length);
  ranges.forEach((range, network) => {
    for (let i = 0; i < 4; i++) table[STRIDE * network + i] = range.words[i] as number;
    table[STRIDE * network + PREFIX] = range.prefix;
  });
  if (ranges.length < 2) return table;
  let spare = new Int32Array(table.length);
  for (let field = PREFIX; field >= firstWord; field--) {
    for (let shift = 0; shift < (field === PREFIX ? 8 : 32); shift += 8) {
      sortByByte(table, spare, field, shift);
      [table, spare] = [spare, table];
    }
  }
  return table;
}

/** For each value of a byte, where the next network that has it goes. */
const places = new Uint32Array(257);

function sortByByte(from: Int32Array, to: Int32Array, field: number, shift: number): void {
  places.fill(0);
  for (let at = field; at < from.length; at += STRIDE) {
    const above = (((from[at] as number) >>> shift) & 255) + 1;
    places[above] = (places[above] as number) + STRIDE;
  }
  for (let byte = 1; byte < 256; byte++) places[byte] = (places[byte] as number) + (places[byte - 1] as number);
  for (let at = 0; at < from.length; at += STRIDE) {
    const byte = ((from[at + field] as number) >>> shift) & 255;
    copyNetwork(from, at, to, places[byte] as number);
    places[byte] = (places[byte] as number) + STRIDE;
  }
}

function copyNetwork(from: Int32Array, fromAt: number, to: Int32Array, toAt: number): void {
  for (let i = 0; i < STRIDE; i++) to[toAt + i] = from[fromAt + i] as number;
}

const EMPTY = new AddressSet([]);
