import { prefixMask, readWords } from "../net/words.ts";
import type { Clock } from "../runtime/clock.ts";
import type { LimitMemory } from "./memory.ts";
import type { ClientLimits, LimitStore, Pace } from "./store.ts";
import { KEY_WORDS } from "./table.ts";

/** Reloads can bring new names for ever. */
const MOST_CACHED_NAMES = 2 ** 17;

const keyDigest = new Int32Array(8);

/** Counters that the workers of one process share. */
export class MemoryStore implements LimitStore {
  /** Two words that stand for the API or zone, then the client's address or a key's digest. */
  private readonly key = new Int32Array(KEY_WORDS);
  private readonly address = this.key.subarray(2);
  private readonly digests = new Map<string, readonly [number, number]>();

  constructor(
    private readonly memory: LimitMemory,
    private readonly clock: Clock,
  ) {}

  admit(api: string, client: string, { pace, slots, ipv6Prefix }: ClientLimits): number {
    const { address } = this;
    const family = readWords(client, address);
    if (family === undefined) this.clearAddress();
    else if (family === 6) for (let i = 0; i < 4; i++) address[i] = (address[i] as number) & prefixMask(ipv6Prefix, i);
    this.setApi(api);
    return this.memory.clients.count(this.key, this.clock.now(), pace, slots);
  }

  release(ticket: number): void {
    this.memory.clients.release(ticket);
  }

  reserve(api: string, pace: Pace): number {
    this.clearAddress();
    this.setApi(api);
    return this.memory.apis.count(this.key, this.clock.now(), pace, 0);
  }

  pace(zone: string, key: string, pace: Pace): number {
    return this.countKey(zone, key, pace, 0);
  }

  occupy(zone: string, key: string, slots: number): number {
    return this.countKey(zone, key, undefined, slots);
  }

  close(): void {
    this.digests.clear();
  }

  private countKey(zone: string, key: string, pace: Pace | undefined, slots: number): number {
    // A cryptographic hash, so that no client can make up a key that counts as another's.
    Bun.SHA256.hash(key, keyDigest);
    for (let i = 0; i < 4; i++) this.address[i] = keyDigest[i] as number;
    this.setApi(zone);
    return this.memory.clients.count(this.key, this.clock.now(), pace, slots);
  }

  private clearAddress(): void {
    for (let i = 0; i < 4; i++) this.address[i] = 0;
  }

  private setApi(api: string): void {
    const digest = this.digests.get(api) ?? this.digest(api);
    this.key[0] = digest[0];
    this.key[1] = digest[1];
  }

  /** The same in every worker, without their having to agree on a numbering. */
  private digest(api: string): readonly [number, number] {
    const hash = Bun.hash.wyhash(api);
    const digest = [Number(hash >> 32n) | 1, Number(hash & 0xffffffffn) | 0] as const;
    if (this.digests.size >= MOST_CACHED_NAMES) this.digests.clear();
    this.digests.set(api, digest);
    return digest;
  }
}
