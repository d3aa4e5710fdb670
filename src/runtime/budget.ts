/**
 * The totals of the whole process, in memory that its workers share. Each worker writes only its own cells, so nothing
 * is locked, and what a dead worker held is given back by clearing them. Two workers that take at the same instant can
 * each pass a limit by one piece.
 */
import { type Bound, meters } from "./meters.ts";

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

const NAMES = ["bodyMemory", "overdraft", "spillBytes", "spillFiles", "connections", "occupied", "requests"] as const;
type TotalName = (typeof NAMES)[number];

/** For each worker and total: all that is held, then what each share holds. */
const WORKER_CELLS = NAMES.length * SHARES;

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
    private readonly gauge?: { add(amount: number): void },
  ) {
    this.first = NAMES.indexOf(name) * SHARES;
  }

  get limit(): number {
    return this.most;
  }

  /** Each worker sets it, at its start and at every reload. What is held stays held. */
  set limit(most: number) {
    this.most = most;
  }

  /** By all workers. */
  get used(): number {
    return sum(cells, this.first);
  }

  /** By all workers, for one share. */
  usedBy(share: Share): number {
    return sum(cells, this.first + share);
  }

  /** Whether this worker holds so little that it need not read the others' cells, which is slow while they write. */
  get isLight(): boolean {
    return (cells[own + this.first] as number) * 4 * cells.length < this.limit * WORKER_CELLS;
  }

  /** An API that holds nothing yet may have all that is free. */
  hasRoom(amount: number, share: Share = NO_SHARE): boolean {
    const left = this.limit - this.used - amount;
    if (left < 0) return false;
    const held = share === NO_SHARE ? 0 : this.usedBy(share);
    return held === 0 || held + amount <= SHARE_OF_FREE * left;
  }

  /** Whether `add` has taken it past its limit, with `share` holding a good part. */
  isOverdrawnBy(share: Share): boolean {
    const { used } = this;
    return used > this.limit && this.usedBy(share) * 8 > used;
  }

  /** Holds `amount` if there is room for it. */
  take(amount: number, share: Share = NO_SHARE): boolean {
    if (!this.hasRoom(amount, share)) return false;
    this.add(amount, share);
    return true;
  }

  /** Holds `amount` even past the limit: for what has already arrived. */
  add(amount: number, share: Share = NO_SHARE): void {
    this.gauge?.add(amount);
    const at = own + this.first;
    (cells[at] as number) += amount;
    if (share !== NO_SHARE) (cells[at + share] as number) += amount;
  }

  give(amount: number, share: Share = NO_SHARE): void {
    this.add(-amount, share);
  }
}

/** A total whose limit follows another's. */
class Part extends Total {
  constructor(
    name: TotalName,
    private readonly whole: TotalName,
    private readonly fraction: number,
  ) {
    super(name);
  }

  override get limit(): number {
    return totals[this.whole].limit * this.fraction;
  }
}

export const totals: Readonly<Record<TotalName, Total>> = {
  /** Bytes of bodies, decoders and queues. */
  bodyMemory: new Total("bodyMemory", meters.bodyMemoryBytes),
  /** Those of them that had arrived when there was no room, and could not spill. */
  overdraft: new Part("overdraft", "bodyMemory", 1 / 8),
  spillBytes: new Total("spillBytes", meters.spillBytes),
  spillFiles: new Total("spillFiles"),
  /** Clients' connections. */
  connections: new Total("connections", meters.connections),
  /** Those that an HTTP/1 request is using, so that they cannot be closed to make room. */
  occupied: new Part("occupied", "connections", 3 / 4),
  /** Requests that have an API and are not over. Each may need a connection to an upstream. */
  requests: new Total("requests"),
};

/** Made once, and passed to each worker. */
export function createBudgetMemory(workers: number): SharedArrayBuffer {
  return new SharedArrayBuffer(workers * WORKER_CELLS * Float64Array.BYTES_PER_ELEMENT);
}

/** From now on this thread's `totals` are those of all workers. Call it before anything is held. */
export function joinBudget(memory: SharedArrayBuffer, worker: number): void {
  cells = new Float64Array(memory);
  own = worker * WORKER_CELLS;
}

/** Gives back all that a worker held when it stopped. */
export function releaseBudget(memory: SharedArrayBuffer, worker: number): void {
  new Float64Array(memory, worker * WORKER_CELLS * Float64Array.BYTES_PER_ELEMENT, WORKER_CELLS).fill(0);
}
