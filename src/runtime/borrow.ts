/** Work that needs memory of its own, such as a decoder, waits here for its turn at `body_memory`. */
import { NO_SHARE, type Share, Shortage, totals } from "./budget.ts";

/** What another worker gives back wakes nobody here. */
const POLL_MS = 20;
const LONGEST_WAIT_MS = 10_000;

export interface Borrower {
  /** True once nobody wants the result. */
  readonly ended: boolean;
  readonly share?: Share;
}

interface Waiter {
  readonly bytes: number;
  readonly share: Share;
  readonly borrower: Borrower;
  readonly until: number;
  readonly settle: (granted: boolean) => void;
}

let waiters: Waiter[] = [];
let isPolling = false;

/** First come, first served within an API, so that small loans cannot starve a large one. */
function serve(): void {
  const now = performance.now();
  const blocked = new Set<Share>();
  waiters = waiters.filter(({ bytes, share, borrower, until, settle }) => {
    const granted = !borrower.ended && !blocked.has(share) && totals.bodyMemory.take(bytes, share);
    const waits = !granted && !borrower.ended && now < until;
    if (waits) blocked.add(share);
    else settle(granted);
    return waits;
  });
  if (waiters.length === 0 || isPolling) return;
  isPolling = true;
  setTimeout(poll, POLL_MS);
}

function poll(): void {
  isPolling = false;
  serve();
}

/** Runs `work` once `wanted` bytes are free, and holds them meanwhile. Rejects with a `Shortage` after a long wait. */
export async function borrowMemory<T>(wanted: number, borrower: Borrower, work: () => Promise<T>): Promise<T> {
  const { share = NO_SHARE } = borrower;
  // What is larger than all of a small `body_memory` must still get a turn, alone.
  const bytes = Math.min(wanted, Math.ceil(totals.bodyMemory.limit * 0.6));
  const granted = await new Promise<boolean>((settle) => {
    waiters.push({ bytes, share, borrower, settle, until: performance.now() + LONGEST_WAIT_MS });
    serve();
  });
  if (!granted) throw new Shortage("body_memory", `no ${bytes} bytes came free in ${LONGEST_WAIT_MS / 1000} s`);
  try {
    return await work();
  } finally {
    totals.bodyMemory.give(bytes, share);
    serve();
  }
}
