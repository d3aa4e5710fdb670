/**
 * A cache of bounded weight. It has two generations, and drops the older whole when the newer is full, so that a hit
 * is one lookup with no bookkeeping, and what is still in use moves up before it is dropped.
 */
export class Recent<V> {
  private newer = new Map<string, V>();
  private older = new Map<string, V>();
  private weight = 0;

  constructor(
    private readonly capacity: number,
    private readonly weigh: (key: string, value: V) => number = () => 1,
  ) {}

  get(key: string): V | undefined {
    return this.newer.get(key) ?? this.promote(key);
  }

  /** `key` is a byte string. */
  set(key: string, value: V): void {
    const weight = this.weigh(key, value);
    if (this.weight + weight > this.capacity / 2) {
      this.older = this.newer;
      this.newer = new Map();
      this.weight = 0;
    }
    this.weight += weight;
    // A copy, since a slice would keep its whole head alive.
    this.newer.set(Buffer.from(key, "latin1").toString("latin1"), value);
  }

  private promote(key: string): V | undefined {
    const value = this.older.get(key);
    if (value === undefined) return undefined;
    this.older.delete(key);
    this.set(key, value);
    return value;
  }
}
