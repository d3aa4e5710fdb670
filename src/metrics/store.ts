/** What is counted, and where it lies in the memory that all threads share. */
import type { Api, Scope, Site } from "../policy/api.ts";
import { METER_COUNT } from "../runtime/meters.ts";
import { Histogram } from "./histogram.ts";
import { Layout } from "./layout.ts";
import { RefusalLog } from "./refusals.ts";
import { SeriesTable } from "./series.ts";

/** The columns of `requests`. The first is for any status outside 100 to 599. */
export const STATUS_CLASSES = ["other", "1xx", "2xx", "3xx", "4xx", "5xx"] as const;

export const REQUEST_TIME = new Histogram([0.5, 1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1e3, 2.5e3, 5e3, 1e4, 3e4, 6e4]);
export const PLUGIN_TIME = new Histogram([0.01, 0.05, 0.1, 0.5, 1, 5, 10, 50, 100, 500]);

/** The columns of `upstreams`. Added up, they say how many workers hold each view. */
export const [SEEN_UP, SEEN_DOWN] = [0, 1];

/** The columns of `verdicts`. */
export const [REFUSED, TOLERATED, RETRIES] = [0, 1, 2];

/** The columns of `upstreamTraffic`: requests, those that failed, those that got a reply, and the wait for those. */
export const [SENT, FAILED, REPLIED, WAITED_MS] = [0, 1, 2, 3];

/** A histogram is 19 series to Prometheus, so fewer APIs get one of their own than get a counter. */
export const CAPACITY = {
  apis: 16_384,
  latencies: 1024,
  operations: 4096,
  faults: 4096,
  plugins: 1024,
  upstreams: 16_384,
} as const;

export interface MetricsStore {
  /** By endpoint and API. */
  readonly requests: SeriesTable;
  /** By endpoint and API. */
  readonly latency: SeriesTable;
  /** By endpoint, API and OpenAPI operation. It has the columns of `requests`. */
  readonly operations: SeriesTable;
  /** By endpoint, API, policy, the policy's name and fault. */
  readonly faults: SeriesTable;
  /** As `faults`, and by why the request went on. */
  readonly tolerated: SeriesTable;
  /** Error statuses that a policy answered itself: by endpoint, API, policy and the policy's name. */
  readonly answers: SeriesTable;
  /** By endpoint and API. */
  readonly verdicts: SeriesTable;
  /** By the API's key. */
  readonly queues: SeriesTable;
  /** By plugin. */
  readonly plugins: SeriesTable;
  /** By member. */
  readonly upstreams: SeriesTable;
  /** By member. */
  readonly upstreamTraffic: SeriesTable;
  readonly refusals: RefusalLog;
  /** Each worker's cells of `runtime/meters.ts`. */
  readonly meters: readonly Float64Array[];
}

function place(workers: number): { size: number; open(memory: SharedArrayBuffer): MetricsStore } {
  const layout = new Layout();
  // The buffer starts with the number of workers.
  layout.reserve(4);
  const table = (capacity: number, width: number, peaks = 0) =>
    SeriesTable.place(layout, workers, { capacity, width, peaks });
  const requests = table(CAPACITY.apis, STATUS_CLASSES.length);
  const latency = table(CAPACITY.latencies, REQUEST_TIME.width, REQUEST_TIME.peaks);
  const operations = table(CAPACITY.operations, STATUS_CLASSES.length);
  const faults = table(CAPACITY.faults, 1);
  const tolerated = table(CAPACITY.faults, 1);
  const answers = table(CAPACITY.faults, 1);
  const verdicts = table(CAPACITY.faults, 3);
  const queues = table(CAPACITY.apis, 1);
  const plugins = table(CAPACITY.plugins, PLUGIN_TIME.width, PLUGIN_TIME.peaks);
  const upstreams = table(CAPACITY.upstreams, 2);
  const upstreamTraffic = table(CAPACITY.upstreams, 4);
  const refusals = RefusalLog.place(layout, workers);
  const meters = Array.from({ length: workers }, () => layout.reserve(METER_COUNT * 8));
  return {
    size: layout.size,
    open: (memory) => ({
      requests: requests(memory),
      latency: latency(memory),
      operations: operations(memory),
      faults: faults(memory),
      tolerated: tolerated(memory),
      answers: answers(memory),
      verdicts: verdicts(memory),
      queues: queues(memory),
      plugins: plugins(memory),
      upstreams: upstreams(memory),
      upstreamTraffic: upstreamTraffic(memory),
      refusals: refusals(memory),
      meters: meters.map((offset) => new Float64Array(memory, offset, METER_COUNT)),
    }),
  };
}

/** For the main thread, once. The system backs a page with memory only when it is first written. */
export function createMetricsMemory(workers: number): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(place(workers).size);
  new DataView(memory).setUint32(0, workers);
  return memory;
}

export function openStore(memory: SharedArrayBuffer): MetricsStore {
  return place(new DataView(memory).getUint32(0)).open(memory);
}

/** The `endpoint` and `api` labels. Both are empty for a request that matched no API. */
export function apiLabels(site: Site, scope: Scope | Api): [endpoint: string, api: string] {
  return "endpoint" in scope ? [scope.endpoint.file, site.redact(scope.name)] : ["", ""];
}
