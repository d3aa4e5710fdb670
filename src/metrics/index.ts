/** Metrics in shared memory: workers write them, and the admin listener reads them. They outlive reloads and workers. */
import type { Observer } from "../policy/services.ts";
import { GAUGE_COUNT, shareMeters } from "../runtime/meters.ts";
import { Recorder } from "./recorder.ts";
import { openStore } from "./store.ts";

export { createMetricsMemory } from "./store.ts";

/** For each worker, counted from 0. One that replaces a dead worker carries its counters on. */
export function openMetrics(memory: SharedArrayBuffer, worker: number): Observer {
  const store = openStore(memory);
  const recorder = new Recorder(store, worker);
  shareMeters(store.meters[worker] as Float64Array);
  return recorder;
}

/** Forgets a dead worker's gauges and its view of the upstreams. Call it before the replacement starts. */
export function resetWorkerGauges(memory: SharedArrayBuffer, worker: number): void {
  const { queues, upstreams, meters } = openStore(memory);
  queues.clear(worker);
  upstreams.clear(worker);
  meters[worker]?.fill(0, 0, GAUGE_COUNT);
}
