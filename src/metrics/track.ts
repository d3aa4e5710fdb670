/** One subject's samples, in rings of three resolutions. */
import { REQUEST_TIME } from "./store.ts";

/** How many of the history's one-second readings make a sample, and how many samples are kept. */
export const SPANS = {
  "5m": { readings: 1, kept: 300 },
  "1h": { readings: 10, kept: 360 },
  "24h": { readings: 240, kept: 360 },
} as const;

export type Span = keyof typeof SPANS;

/** Counters, which only grow. */
export interface Reading {
  readonly requests: number;
  readonly serverErrors: number;
  readonly refused: number;
  readonly tolerated: number;
  readonly latency: Float64Array;
}

/** The traffic since the sample before. Rates are per second, and latencies in milliseconds. */
export interface Sample extends Omit<Reading, "latency"> {
  readonly at: number;
  readonly p50: number | null;
  readonly p99: number | null;
}

const RATES = ["requests", "serverErrors", "refused", "tolerated"] as const;
const COLUMNS = ["at", ...RATES, "p50", "p99"] as const;

const NO_TRAFFIC: Reading = {
  requests: 0,
  serverErrors: 0,
  refused: 0,
  tolerated: 0,
  latency: new Float64Array(REQUEST_TIME.width),
};

class Ring {
  private readonly cells: Float64Array;
  private written = 0;
  private readings = 0;
  private longest = 0;

  constructor(
    private readonly shape: (typeof SPANS)[Span],
    private since: number,
    private base: Reading,
  ) {
    this.cells = new Float64Array(shape.kept * COLUMNS.length);
  }

  add(at: number, reading: Reading): void {
    this.longest = Math.max(this.longest, reading.latency[REQUEST_TIME.longestLately] as number);
    if (++this.readings < this.shape.readings) return;
    const { base, since, longest } = this;
    const rates = RATES.map((name) => ((reading[name] - base[name]) * 1000) / (at - since));
    const fresh = reading.latency.map((count, bucket) => count - (base.latency[bucket] as number));
    const quantiles = [0.5, 0.99].map((fraction) => REQUEST_TIME.quantile(fresh, fraction, longest) ?? Number.NaN);
    this.cells.set([at, ...rates, ...quantiles], (this.written++ % this.shape.kept) * COLUMNS.length);
    [this.since, this.base, this.readings, this.longest] = [at, reading, 0, 0];
  }

  samples(): Sample[] {
    const length = Math.min(this.written, this.shape.kept);
    return Array.from({ length }, (_, index) => {
      const start = ((this.written - length + index) % this.shape.kept) * COLUMNS.length;
      const pairs = COLUMNS.map((name, column) => [name, rounded(this.cells[start + column] as number)]);
      return Object.fromEntries(pairs) as Sample;
    });
  }
}

export class Track {
  private readonly rings: ReadonlyMap<string, Ring>;

  constructor(since: number, base = NO_TRAFFIC) {
    this.rings = new Map(Object.entries(SPANS).map(([span, shape]) => [span, new Ring(shape, since, base)]));
  }

  add(at: number, reading: Reading): void {
    for (const ring of this.rings.values()) ring.add(at, reading);
  }

  samples(span: Span): Sample[] {
    return this.rings.get(span)?.samples() ?? [];
  }
}

function rounded(value: number): number | null {
  return Number.isNaN(value) ? null : Math.round(value * 1000) / 1000;
}
