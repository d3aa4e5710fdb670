import { createLimitMemory, releaseWorker } from "../limits/index.ts";
import { createMetricsMemory, resetWorkerGauges } from "../metrics/index.ts";
import { createBudgetMemory, releaseBudget } from "../runtime/budget.ts";

/** The counters that all workers share. */
export interface SharedMemory {
  readonly limits: SharedArrayBuffer;
  readonly metrics: SharedArrayBuffer;
  readonly budget: SharedArrayBuffer;
}

export function createSharedMemory(workers: number): SharedMemory {
  return {
    limits: createLimitMemory(workers),
    metrics: createMetricsMemory(workers),
    budget: createBudgetMemory(workers),
  };
}

/** Gives back all that a worker held when it stopped. */
export function releaseSharedMemory(memory: SharedMemory, worker: number): void {
  releaseWorker(memory.limits, worker);
  resetWorkerGauges(memory.metrics, worker);
  releaseBudget(memory.budget, worker);
}
