import type { AddressRange } from "./address.ts";
import { prefixMask, readWords } from "./words.ts";

const words = new Int32Array(4);

/** Addresses and ranges, for lookups whose cost hardly depends on their number. */
export class AddressSet {
  /** How many ranges it was given. */
  readonly size: number;
  private readonly ipv4: Networks;
  private readonly ipv6: Networks;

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
}

/**
 * Networks of one family, sorted and disjoint. An index cuts their span into as many equal slices as there are
 * networks, so that the binary search starts with only those of one slice.
 */
class Networks {
  /** Words to a network: those before `firstWord` are the same throughout the family. */
  private readonly width: number;
  private readonly starts: Uint32Array;
  private readonly prefixes: Uint8Array;
  /** For each slice, the number of networks that start in an earlier one. */
  private readonly before: Uint32Array;
  private readonly lowest: number;
  private readonly scale: number;

  constructor(
    ranges: AddressRange[],
    private readonly firstWord: number,
  ) {
    const networks = outermost(ranges);
    const count = networks.length;
    this.width = 4 - firstWord;
    this.starts = new Uint32Array(count * this.width);
    this.prefixes = new Uint8Array(count);
    this.before = new Uint32Array(count + 2);
    const [first, last] = [networks[0], networks.at(-1)];
    this.lowest = first ? this.position(first.words) : 0;
    this.scale = last ? count / (this.position(last.words) - this.lowest || 1) : 0;
    let filled = 0;
    networks.forEach((network, i) => {
      for (let w = 0; w < this.width; w++) this.starts[i * this.width + w] = network.words[firstWord + w] as number;
      this.prefixes[i] = network.prefix;
      for (const slice = this.sliceOf(network.words); filled <= slice; ) this.before[filled++] = i;
    });
    this.before.fill(count, filled);
  }

  has(address: Int32Array): boolean {
    const slice = this.sliceOf(address);
    let low = this.before[slice] as number;
    let high = this.before[slice + 1] as number;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.startsAfter(middle, address)) high = middle;
      else low = middle + 1;
    }
    return low > 0 && this.holds(low - 1, address);
  }

  /** It rounds an IPv6 address, but never out of order, which is all that the index needs. */
  private position(address: ArrayLike<number>): number {
    const high = (address[this.firstWord] as number) >>> 0;
    return this.width === 1 ? high : high + ((address[1] as number) >>> 0) / 2 ** 32;
  }

  private sliceOf(address: ArrayLike<number>): number {
    return Math.min(this.prefixes.length, Math.max(0, (this.position(address) - this.lowest) * this.scale)) | 0;
  }

  private startsAfter(network: number, address: Int32Array): boolean {
    for (let w = 0; w < this.width; w++) {
      const start = this.starts[network * this.width + w] as number;
      const word = (address[this.firstWord + w] as number) >>> 0;
      if (start !== word) return start > word;
    }
    return false;
  }

  private holds(network: number, address: Int32Array): boolean {
    const prefix = this.prefixes[network] as number;
    for (let w = 0; w < this.width; w++) {
      const differing = (this.starts[network * this.width + w] as number) ^ (address[this.firstWord + w] as number);
      if (differing & prefixMask(prefix, this.firstWord + w)) return false;
    }
    return true;
  }
}

/** In order, without those that lie inside another. Two CIDR ranges cannot overlap in any other way. */
function outermost(ranges: AddressRange[]): AddressRange[] {
  const kept: AddressRange[] = [];
  for (const range of ranges.sort(compare)) {
    const outer = kept.at(-1);
    const inside = outer?.words.every((word, i) => word === ((range.words[i] as number) & prefixMask(outer.prefix, i)));
    if (!inside) kept.push(range);
  }
  return kept;
}

function compare(a: AddressRange, b: AddressRange): number {
  for (let i = 0; i < 4; i++) {
    if (a.words[i] !== b.words[i]) return (a.words[i] as number) >>> 0 < (b.words[i] as number) >>> 0 ? -1 : 1;
  }
  return a.prefix - b.prefix;
}
