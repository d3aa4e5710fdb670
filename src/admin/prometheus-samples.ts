/** The metrics' tables as lines of the Prometheus text format. */
import type { Certificate, Snapshot } from "../config/snapshot.ts";
import type { Histogram } from "../metrics/histogram.ts";
import { increase, type Row, type SeriesTable } from "../metrics/series.ts";
import { apiLabels, type MetricsStore, STATUS_CLASSES } from "../metrics/store.ts";
import { healthOf, membersOf } from "../metrics/upstreams.ts";
import type { Site } from "../policy/api.ts";

export const API = ["endpoint", "api"];
export const POLICY = [...API, "policy", "policy_name"];
export const FAULT = [...POLICY, "fault"];

/** What follows a metric's name on its line: a suffix and labels, and then the value. */
export type Sample = readonly [series: string, value: number];

export function labelText(names: readonly string[], values: Row["labels"]): string {
  const escaped = (value: string): string => value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
  return names.map((name, i) => `${name}="${escaped(values?.[i] ?? "other")}"`).join(",");
}

export function* plain(names: readonly string[], rows: Iterable<Row>, column = 0): Generator<Sample> {
  for (const { labels, values } of rows) yield [`{${labelText(names, labels)}}`, values[column] as number];
}

export function* requestCounts(names: readonly string[], table: SeriesTable): Generator<Sample> {
  for (const { labels, values } of table.rows()) {
    const api = labelText(names, labels);
    for (const [column, code] of STATUS_CLASSES.entries()) {
      const count = values[column] as number;
      // `rate()` misses the first increase of a series that did not start at zero, and alerts watch 5xx.
      if (count > 0 || code === "5xx") yield [`{${api},code="${code}"}`, count];
    }
  }
}

export function* histograms(names: readonly string[], rows: Iterable<Row>, histogram: Histogram): Generator<Sample> {
  const limits = Array.from(histogram.bounds, (ms) => (Number.isFinite(ms) ? `${ms / 1000}` : "+Inf"));
  for (const { labels, values } of rows) {
    const text = labelText(names, labels);
    let count = 0;
    for (const [bucket, limit] of limits.entries()) {
      count += values[bucket] as number;
      yield [`_bucket{${text},le="${limit}"}`, count];
    }
    yield [`_sum{${text}}`, histogram.sum(values) / 1000];
    yield [`_count{${text}}`, count];
  }
}

export function* upstreamStates(store: MetricsStore, site: Site): Generator<Sample> {
  for (const { name, origin } of membersOf(site).values()) {
    const { up, down } = healthOf(store, origin);
    if (up + down > 0) yield [`{${labelText(["upstream"], [name])}}`, down === 0 ? 1 : 0];
  }
}

export function* upstreamCounts(store: MetricsStore, site: Site, column: number): Generator<Sample> {
  for (const { name, origin } of membersOf(site).values()) {
    const counts = store.upstreamTraffic.read([origin]);
    if (counts) yield [`{${labelText(["upstream"], [name])}}`, counts[column] as number];
  }
}

/** Of two that read the same once masked, the one that ends first is the one to be warned of. */
export function certificateEnds({ gateway, redact }: Snapshot): Iterable<Sample> {
  const latestFirst = gateway.tls?.certificates.toSorted((a, b) => b.expires - a.expires) ?? [];
  const series = ({ file, names }: Certificate): string =>
    `{${labelText(["file", "name"], [redact(file), redact(names[0] ?? "")])}}`;
  return new Map(latestFirst.map((certificate) => [series(certificate), certificate.expires / 1000]));
}

/** The queues of today's APIs in which a request has ever waited. */
export function* queueRows(store: MetricsStore, site: Site): Generator<Row> {
  const apis = new Map(site.apis.map((api) => [api.key, api]));
  for (const { labels, values } of store.queues.rows()) {
    const api = labels && apis.get(labels[0] as string);
    if (api || !labels) yield { labels: api && apiLabels(site, api), values };
  }
}

export function* pluginRows(store: MetricsStore, site: Site): Generator<Row> {
  for (const { labels, values } of store.plugins.rows()) {
    yield { labels: labels?.map((name) => site.redact(name)) ?? ["other"], values };
  }
}

/** Adds up rows whose labels read the same once masked: Prometheus refuses a series that is there twice. */
export function merged(rows: Iterable<Row>): Iterable<Row> {
  const byLabels = new Map<string, Row>();
  for (const row of rows) {
    const key = JSON.stringify(row.labels ?? null);
    const first = byLabels.get(key);
    if (first === undefined) byLabels.set(key, row);
    else for (const [column, value] of row.values.entries()) increase(first.values, column, value);
  }
  return byLabels.values();
}
