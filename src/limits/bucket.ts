/** The leaky bucket's arithmetic. redis-scripts.ts has the same in Lua, and a test holds the two together. */
import type { Pace } from "./store.ts";

/**
 * A bucket is three numbers: its level, the time of that level, and the interval that was in force then. Keeping the
 * level in requests, rather than as a time, keeps it exact at any rate and meaningful when the rate is changed.
 */
export const BUCKET_SIZE = 3;
const LEVEL = 0;
const TIME = 1;
const INTERVAL = 2;

/** A date in floating-point milliseconds is good to 0.25 µs; a request that early is on time. */
export const ROUNDING_MS = 0.001;
/** Keeps that allowance from amounting to a whole request at very high rates. */
export const MOST_ROUNDING = 0.25;

/** Adds a request to the bucket at `cells[at]`, if it fits. The result is as for `LimitStore.reserve`. */
export function pour(cells: Float64Array, at: number, now: number, pace: Pace): number {
  const time = cells[at + TIME] as number;
  // After a change, what was counted earlier drains at the faster of the two rates: a raised limit frees clients at
  // once, and a lowered one does not turn a second of lawful traffic into hours of debt.
  const drainMs = Math.min(pace.intervalMs, (cells[at + INTERVAL] as number) || pace.intervalMs);
  const level = Math.max(0, (cells[at + LEVEL] as number) - Math.max(0, now - time) / drainMs);
  const rounding = Math.min(ROUNDING_MS / drainMs, MOST_ROUNDING);
  if (level > pace.burst + rounding) return (pace.burst - level) * drainMs;
  cells[at + LEVEL] = level + 1;
  cells[at + TIME] = Math.max(time, now);
  cells[at + INTERVAL] = pace.intervalMs;
  return level > rounding ? level * pace.intervalMs : 0;
}

/** Whether the bucket has drained, so that forgetting it changes nothing. */
export function isEmpty(cells: Float64Array, at: number, now: number): boolean {
  const level = cells[at + LEVEL] as number;
  return level === 0 || now - lastPoured(cells, at) >= level * (cells[at + INTERVAL] as number);
}

export function lastPoured(cells: Float64Array, at: number): number {
  return cells[at + TIME] as number;
}
