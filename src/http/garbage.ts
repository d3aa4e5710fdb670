/**
 * Paces the garbage collector. It sizes its generations by the heap, in which it counts the shared counters although
 * they are mostly untouched, so left alone it lets about 100 MiB of dead requests and socket buffers pile up.
 */
import { edenGC, fullGC } from "bun:jsc";

const COLLECT_EVERY = 14 * 1024 * 1024;
/** About what one request allocates besides its bodies. */
export const REQUEST_GARBAGE = 8 * 1024;
/** Growth of the old generation at which it is collected too. A ratio, so that the cost does not grow with the heap. */
const OLD_GROWTH = 1.125;

let sinceCollection = 0;
let sizeAfterFull = 0;

export function countGarbage(bytes: number): void {
  sinceCollection += bytes;
  if (sinceCollection < COLLECT_EVERY) return;
  sinceCollection = 0;
  setImmediate(collect);
}

function collect(): void {
  const size = edenGC();
  if (size > sizeAfterFull * OLD_GROWTH) sizeAfterFull = fullGC();
  else sizeAfterFull = Math.min(sizeAfterFull, size);
}
