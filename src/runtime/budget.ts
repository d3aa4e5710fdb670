/**
 * The totals of the whole process, in memory that its workers share. Each worker writes only its own cells, so nothing
 * is locked, and what a dead worker held is given back by clearing them. Two workers that take at the same instant can
 * each pass a limit by one piece.
 */

/** What the gateway has run short of: the key that sets the bound, or what the system denied it. */
export const BOUNDS = ["body_memory", "max_spill", "max_connections", "descriptors", "disk", "plugin"] as const;
export type Bound = (typeof BOUNDS)[number];

/** Thrown where there is no room for something. The request gets `GatewayBusy`. */
export class Shortage extends Error {
  constructor(
    readonly bound: Bound,
    detail = "",
  ) {
    super(detail);
  }
}

const SYSTEM_BOUNDS: Readonly<Record<string, Bound>> = {
  EMFILE: "descriptors",
  ENFILE: "descriptors",
  ENOSPC: "disk",
  EDQUOT: "disk",
};

/** The bound behind an error, if it is a `Shortage` or the system's word for one. */
export function boundOf(error: unknown): Bound | undefined {
  return error instanceof Shortage ? error.bound : SYSTEM_BOUNDS[(error as NodeJS.ErrnoException)?.code ?? ""];
}

/** Names the API on whose behalf something is held. */
export type Share = number;
export const NO_SHARE: Share = 0;

/** APIs whose keys hash alike have one share between them. */
const SHARES = 1024;
/** An API may hold this many times what is still free: three quarters of a total when it is alone. */
const SHARE_OF_FREE = 3;

export function shareOf(apiKey: string): Share {
  return 1 + (Bun.hash.crc32(apiKey) % (SHARES - 1));
}

const NAMES = ["bodyMemory", "spillBytes", "spillFiles", "connections", "requests"] as const;
export type TotalName = (typeof NAMES)[number];

/** For each worker and total: the limit, all that is held, and what each share holds. */
const LIMIT = SHARES;
const TOTAL_CELLS = SHARES + 1;
const WORKER_CELLS = NAMES.length * TOTAL_CELLS;

/** Until `joinBudget`, as in `explain` and `test`, a thread counts for itself. */
let cells: Float64Array = new Float64Array(WORKER_CELLS);
let own = 0;

function sum(of: Float64Array, first: number): number {
  let held = 0;
  for (let at = first; at < of.length; at += WORKER_CELLS) held += of[at] as number;
  return held;
}

export class Total {
  private most = Number.POSITIVE_INFINITY;
  private readonly first: number;

  constructor(
    name: TotalName,
    readonly bound: Bound,
  ) {
    this.first = NAMES.indexOf(name) * TOTAL_CELLS;
  }

  get limit(): number {
    return this.most;
  }

  /** Each worker sets it, at its start and at every reload. What is held stays held. */
  set limit(most: number) {
    this.most = most;
    cells[own + this.first + LIMIT] = most;
  }

  /** By all workers. */
  get used(): number {
    return sum(cells, this.first);
  }

  hasRoom(amount: number, share: Share = NO_SHARE): boolean {
    const free = this.most - this.used;
    if (amount > free) return false;
    return share === NO_SHARE || sum(cells, this.first + share) < SHARE_OF_FREE * free;
  }

  /** Holds `amount` if there is room for it. */
  take(amount: number, share: Share = NO_SHARE): boolean {
    if (!this.hasRoom(amount, share)) return false;
    this.add(amount, share);
    return true;
  }

  /** Holds `amount` even past the limit: for what has already arrived. */
  add(amount: number, share: Share = NO_SHARE): void {
    const at = own + this.first;
    (cells[at] as number) += amount;
    if (share !== NO_SHARE) (cells[at + share] as number) += amount;
  }

  give(amount: number, share: Share = NO_SHARE): void {
    this.add(-amount, share);
  }
}

export const totals: Readonly<Record<TotalName, Total>> = {
  /** Bytes of bodies, decoders and queues. */
  bodyMemory: new Total("bodyMemory", "body_memory"),
  spillBytes: new Total("spillBytes", "max_spill"),
  spillFiles: new Total("spillFiles", "descriptors"),
  /** Clients' connections. */
  connections: new Total("connections", "max_connections"),
  /** Requests that have an API and are not over. Each may need a connection to an upstream. */
  requests: new Total("requests", "max_connections"),
};

/** Made once, and passed to each worker. */
export function createBudgetMemory(workers: number): SharedArrayBuffer {
  return new SharedArrayBuffer(workers * WORKER_CELLS * Float64Array.BYTES_PER_ELEMENT);
}

/** From now on this thread's `totals` are those of all workers. Call it before anything is held or a limit is set. */
export function joinBudget(memory: SharedArrayBuffer, worker: number): void {
  cells = new Float64Array(memory);
  own = worker * WORKER_CELLS;
}

/** Gives back all that a worker held when it stopped. */
export function releaseBudget(memory: SharedArrayBuffer, worker: number): void {
  new Float64Array(memory, worker * WORKER_CELLS * Float64Array.BYTES_PER_ELEMENT, WORKER_CELLS).fill(0);
}

/** For the metrics, on any thread. */
export function readBudget(memory: SharedArrayBuffer, name: TotalName): { used: number; limit: number } {
  const all = new Float64Array(memory);
  const first = NAMES.indexOf(name) * TOTAL_CELLS;
  let limit = 0;
  for (let at = first + LIMIT; at < all.length; at += WORKER_CELLS) limit = Math.max(limit, all[at] as number);
  return { used: sum(all, first), limit };
}
