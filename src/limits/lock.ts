/** Locks in shared memory. A lock is one cell: 0 when it is free, and otherwise its holder's number, from 1. */

const SPINS = 200;
const NAP_MS = 0.1;
/** About a second, where a lock is held for well under a microsecond. Naps are counted, so a paused process loses none. */
const MOST_NAPS = 5000;

export function lock(locks: Int32Array, index: number, holder: number): void {
  if (Atomics.compareExchange(locks, index, 0, holder) !== 0) waitForLock(locks, index, holder);
}

/** Does nothing if `holder` does not have the lock. */
export function unlock(locks: Int32Array, index: number, holder: number): void {
  Atomics.compareExchange(locks, index, holder, 0);
}

// Waiters nap and look again, so that `unlock` need not wake anyone. The supervisor frees a dead worker's locks; should
// that not happen, a waiter takes the lock over, which at worst miscounts one request.
function waitForLock(locks: Int32Array, index: number, holder: number): void {
  for (let tries = 0; ; tries++) {
    const other = Atomics.compareExchange(locks, index, 0, holder);
    if (other === 0) return;
    if (tries < SPINS) continue;
    if (tries < SPINS + MOST_NAPS) Atomics.wait(locks, index, other, NAP_MS);
    else if (Atomics.compareExchange(locks, index, other, holder) === other) return;
  }
}
