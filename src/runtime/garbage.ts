/**
 * Paces the garbage collector. It sizes its generations by the heap, in which it counts the shared counters although
 * they are mostly untouched, so left alone it lets about 100 MiB of dead requests and socket buffers pile up.
 */
import { edenGC, fullGC } from "bun:jsc";

const COLLECT_EVERY = 8 * 1024 * 1024;
/** What a request counts for besides its bodies, so that about 1,000 small ones make a collection. */
const REQUEST_GARBAGE = 8 * 1024;
/** A collection costs more for each request in progress, so above this many they come up to three times as far apart. */
const CROWD = 200;
/** Growth of the old generation at which it is collected too. */
const OLD_GROWTH = 4 * 1024 * 1024;
/** That takes longer the larger the configuration, so it gets at most this share of the time, */
const FULL_SHARE = 0.01;
/** unless large buffers make it grow this much first. */
const URGENT_GROWTH = 32 * 1024 * 1024;
/** What a busy spell has left in the old generation is freed this long after it. */
const QUIET_MS = 8000;

let sinceCollection = 0;
let sizeAfterFull = 0;
let nextFullAt = 0;
let quiet: Timer | undefined;

export function countGarbage(bytes: number): void {
  sinceCollection += bytes;
  if (sinceCollection < COLLECT_EVERY) return;
  sinceCollection = 0;
  setImmediate(collect);
}

/** A request has ended, and `others` are still in progress. */
export function countRequest(others: number): void {
  countGarbage(others <= CROWD ? REQUEST_GARBAGE : Math.floor(REQUEST_GARBAGE / Math.min(others / CROWD, 3)));
}

/** A smaller buffer costs less to leave to the collector. */
export const WORTH_FREEING = 32 * 1024;

/** Frees a socket's read at once, which empties every view of it. The caller must know that nothing holds one. */
export function freeRead(bytes: Buffer): void {
  const buffer = bytes.buffer as ArrayBuffer;
  if (buffer.byteLength === bytes.length) buffer.transfer(0);
  else countGarbage(bytes.length);
}

function collectAll(): void {
  sizeAfterFull = fullGC();
  // This one also sweeps, which is what gives the pages back.
  Bun.gc(true);
}

function collect(): void {
  quiet = quiet?.refresh() ?? setTimeout(collectAll, QUIET_MS).unref();
  const size = edenGC();
  const start = performance.now();
  sizeAfterFull = Math.min(sizeAfterFull, size);
  if (size <= sizeAfterFull + (start < nextFullAt ? URGENT_GROWTH : OLD_GROWTH)) return;
  sizeAfterFull = fullGC();
  nextFullAt = start + (performance.now() - start) / FULL_SHARE;
}
