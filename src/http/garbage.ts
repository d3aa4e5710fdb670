import { edenGC } from "bun:jsc";

const COLLECT_EVERY = 12 * 1024 * 1024;
/** Smaller buffers come with enough other allocation to pace the collector by themselves. */
const SMALLEST_COUNTED = 16 * 1024;

let sinceCollection = 0;

/**
 * Each read from a socket is a new buffer, and left alone the collector lets about 100 MiB of dead ones pile up during
 * a large transfer. Collecting only the young generation frees them, at a cost that does not grow with the heap.
 */
export function countGarbage(bytes: number): void {
  if (bytes < SMALLEST_COUNTED) return;
  sinceCollection += bytes;
  if (sinceCollection < COLLECT_EVERY) return;
  sinceCollection = 0;
  setImmediate(edenGC);
}
