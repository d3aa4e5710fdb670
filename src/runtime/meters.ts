/**
 * What this thread holds, and what it has had to turn away. A report is one write to an array, which in a worker lies
 * in the metrics' shared memory. The admin listener adds the threads up.
 */

/** Each thread reports its own share. A dead worker's share is forgotten. */
const GAUGES = [
  "requestsInFlight",
  "connections",
  /** The whole process's, from each worker. */
  "connectionLimit",
  "bodyMemoryBytes",
  "spillBytes",
  /** 1 while this thread cannot use Redis. */
  "redisDown",
] as const;

/** What can run out. These are the `bound` label of `sluice_busy_total`. */
export const BOUNDS = [
  "body_memory",
  "max_spill",
  "disk",
  "max_connections",
  "descriptors",
  "ports",
  "plugin_memory",
  "plugin_backlog",
  "plugin_fetch",
  "plugin_store",
  "password_hashing",
  "quota_counts",
  "admin",
] as const;

const NAMES = [...GAUGES, "droppedLogLines", ...BOUNDS] as const;

export type Bound = (typeof BOUNDS)[number];
export type MeterName = (typeof NAMES)[number];

export const METER_COUNT = NAMES.length;
/** The gauges come first in a thread's cells, and the counters after them. */
export const GAUGE_COUNT = GAUGES.length;

const unshared = new Float64Array(METER_COUNT);
let cells: Float64Array = unshared;

class Meter {
  constructor(readonly index: number) {}

  add(amount: number): void {
    cells[this.index] = (cells[this.index] as number) + amount;
  }

  /** For gauges only. */
  set(value: number): void {
    cells[this.index] = value;
  }
}

export const meters = Object.fromEntries(NAMES.map((name, index) => [name, new Meter(index)])) as Readonly<
  Record<MeterName, Meter>
>;

/** Call it where a bound refuses a request or a connection. */
export function countBusy(bound: Bound): void {
  meters[bound].add(1);
}

/** Moves what this thread has reported so far into `shared`, where it reports from now on. */
export function shareMeters(shared: Float64Array): void {
  for (const [index, value] of unshared.entries()) shared[index] = (shared[index] as number) + value;
  unshared.fill(0);
  cells = shared;
}

/** The sum of the workers' cells, and of this thread's own if it is no worker. */
export function readMeters(workers: readonly Float64Array[]): Record<MeterName, number> {
  const read = (name: MeterName, index: number): number => {
    const values = [unshared, ...workers].map((own) => own[index] as number);
    return name === "connectionLimit" ? Math.max(...values) : values.reduce((sum, value) => sum + value);
  };
  return Object.fromEntries(NAMES.map((name, index) => [name, read(name, index)])) as Record<MeterName, number>;
}
