/**
 * Work waits here until the event loop has read all that is ready, which adds no idle time. Under load, each step then
 * runs for many requests back to back, with its code still in the processor's caches: reading, the stages, writing.
 */
export interface Batched {
  runBatched(): void;
}

const waiting: Batched[] = [];

/** A job that another job adds runs after all that were waiting, in the same turn. */
export function addToBatch(job: Batched): void {
  if (waiting.push(job) === 1) setImmediate(runBatch);
}

function runBatch(): void {
  for (let i = 0; i < waiting.length; i++) {
    try {
      (waiting[i] as Batched).runBatched();
    } catch (error) {
      // One request's failure must not strand the others.
      reportError(error);
    }
  }
  waiting.length = 0;
}
