import { type MetricsStore, REQUEST_TIME, STATUS_CLASSES } from "./store.ts";

export const SAMPLE_INTERVAL_MS = 1000;
export const SAMPLES_KEPT = 300;

/** The whole gateway's traffic since the sample before. Rates are per second, and latencies in milliseconds. */
export interface Sample {
  readonly at: number;
  readonly requests: number;
  readonly serverErrors: number;
  readonly refused: number;
  readonly tolerated: number;
  readonly p50: number | null;
  readonly p99: number | null;
}

export interface Totals {
  readonly requests: number;
  readonly serverErrors: number;
  readonly refused: number;
  readonly tolerated: number;
  readonly queued: number;
}

export function readTotals(store: MetricsStore): Totals {
  const requests = store.requests.total();
  return {
    requests: requests.reduce((sum, count) => sum + count),
    serverErrors: requests[STATUS_CLASSES.indexOf("5xx")] as number,
    refused: store.faults.total()[0] as number,
    tolerated: store.tolerated.total()[0] as number,
    queued: store.queues.total()[0] as number,
  };
}

/** The last few minutes, kept by the gateway so that the dashboard's charts are full when it is opened. */
export class History {
  readonly samples: Sample[] = [];
  private totals: Totals;
  private latency: Float64Array;

  constructor(
    private readonly store: MetricsStore,
    private sampledAt: number,
  ) {
    this.totals = readTotals(store);
    this.latency = store.latency.total();
  }

  sample(at: number): void {
    const seconds = (at - this.sampledAt) / 1000;
    if (seconds <= 0) return;
    const totals = readTotals(this.store);
    const latency = this.store.latency.total();
    const fresh = latency.map((count, bucket) => count - (this.latency[bucket] as number));
    const rate = (name: keyof Totals): number => rounded((totals[name] - this.totals[name]) / seconds);
    const quantile = (fraction: number): number | null => {
      const ms = REQUEST_TIME.quantile(fresh, fraction);
      return ms === null ? null : rounded(ms);
    };
    this.samples.push({
      at: Math.round(at),
      requests: rate("requests"),
      serverErrors: rate("serverErrors"),
      refused: rate("refused"),
      tolerated: rate("tolerated"),
      p50: quantile(0.5),
      p99: quantile(0.99),
    });
    if (this.samples.length > SAMPLES_KEPT) this.samples.shift();
    this.totals = totals;
    this.latency = latency;
    this.sampledAt = at;
  }
}

function rounded(value: number): number {
  return Math.round(value * 100) / 100;
}
