import { createLimitMemory, releaseWorker } from "../limits/index.ts";
import { createStoreMemory, releaseStoreWorker } from "../limits/plugin-store/index.ts";
import { createQuotaMemory, releaseQuotaWorker } from "../limits/quota/index.ts";
import { createMetricsMemory, resetWorkerGauges } from "../metrics/index.ts";
import { createBudgetMemory, releaseBudget } from "../runtime/budget.ts";
import type { Log } from "../runtime/log.ts";

/** What all workers share. */
export interface SharedMemory {
  readonly limits: SharedArrayBuffer;
  readonly metrics: SharedArrayBuffer;
  readonly budget: SharedArrayBuffer;
  readonly store: SharedArrayBuffer;
  readonly quotas: SharedArrayBuffer;
}

export function createSharedMemory(workers: number): SharedMemory {
  return {
    limits: createLimitMemory(workers),
    metrics: createMetricsMemory(workers),
    budget: createBudgetMemory(workers),
    store: createStoreMemory(),
    quotas: createQuotaMemory(),
  };
}

/** Gives back all that a worker held when it stopped. */
export function releaseSharedMemory(memory: SharedMemory, worker: number, log: Log): void {
  releaseWorker(memory.limits, worker);
  resetWorkerGauges(memory.metrics, worker);
  releaseQuotaWorker(memory.quotas, worker);
  releaseBudget(memory.budget, worker);
  if (releaseStoreWorker(memory.store, worker))
    log.error("a worker stopped while writing to the plugins' store, which is now empty");
}
