/** Traffic over time, kept by the gateway so that the dashboard's charts are full when it is opened. */
import type { Clock } from "../runtime/clock.ts";
import { type MetricsStore, REFUSED, REQUEST_TIME, STATUS_CLASSES, TOLERATED } from "./store.ts";
import { type Reading, type Sample, type Span, Track } from "./track.ts";

export const SAMPLE_INTERVAL_MS = 1000;
/** The first APIs with traffic get a track. Looking at another takes the track that was looked at longest ago. */
export const APIS_TRACKED = 128;

type Labels = readonly string[];

export interface Totals extends Omit<Reading, "latency"> {
  readonly queued: number;
}

/** The counters of one API, or of the whole gateway. */
function read(store: MetricsStore, labels?: Labels): Reading {
  const [requests, verdicts, latency] = [store.requests, store.verdicts, store.latency].map((table) =>
    labels ? table.read(labels) : table.total(),
  );
  return {
    requests: requests?.reduce((sum, count) => sum + count) ?? 0,
    serverErrors: requests?.[STATUS_CLASSES.indexOf("5xx")] ?? 0,
    refused: verdicts?.[REFUSED] ?? 0,
    tolerated: verdicts?.[TOLERATED] ?? 0,
    latency: latency ?? new Float64Array(REQUEST_TIME.width),
  };
}

export function readTotals(store: MetricsStore): Totals {
  const { latency: _, ...counts } = read(store);
  return { ...counts, queued: store.queues.total()[0] as number };
}

export class History {
  private readonly gateway: Track;
  /** In the order in which they would be given up. */
  private readonly apis = new Map<string, { readonly labels: Labels; readonly track: Track }>();
  private sampledAt: number;
  private rowsSeen = 0;

  constructor(
    private readonly store: MetricsStore,
    private readonly clock: Pick<Clock, "now" | "date">,
  ) {
    this.sampledAt = clock.now();
    this.gateway = new Track(this.sampledAt, read(store));
  }

  sample(): void {
    const { store } = this;
    const now = this.clock.now();
    if (now <= this.sampledAt) return;
    this.trackNewApis();
    this.gateway.add(now, read(store));
    for (const { labels, track } of this.apis.values()) track.add(now, read(store, labels));
    store.latency.clearColumn(REQUEST_TIME.longestLately);
    this.sampledAt = now;
  }

  /** Of one API, or of the whole gateway. Oldest first, with times that follow the machine's date. */
  samples(span: Span, labels?: Labels): Sample[] {
    const shift = this.clock.date() - this.clock.now();
    const track = labels ? this.lookAt(labels) : this.gateway;
    return track.samples(span).map((sample) => ({ ...sample, at: Math.round(sample.at + shift) }));
  }

  private lookAt(labels: Labels): Track {
    const key = JSON.stringify(labels);
    const entry = this.apis.get(key) ?? { labels, track: new Track(this.sampledAt, read(this.store, labels)) };
    this.apis.delete(key);
    if (this.apis.size >= APIS_TRACKED) this.apis.delete(this.apis.keys().next().value as string);
    this.apis.set(key, entry);
    return entry.track;
  }

  private trackNewApis(): void {
    const { latency } = this.store;
    if (this.apis.size >= APIS_TRACKED || latency.size === this.rowsSeen) return;
    this.rowsSeen = latency.size;
    for (const { labels } of latency.rows()) {
      const key = JSON.stringify(labels);
      if (!labels || this.apis.has(key) || this.apis.size >= APIS_TRACKED) continue;
      this.apis.set(key, { labels, track: new Track(this.sampledAt) });
    }
  }
}
