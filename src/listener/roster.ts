import { totals } from "../runtime/budget.ts";
import type { ClientSocket } from "./client-socket.ts";

/** nginx's default, and above the 60 s of most load balancers, which must be the side that closes. */
const KEEP_ALIVE_MS = 75_000;
/** A connection that has not sent a whole head in this time gives way to a new one, if there is no other room. */
const GRACE_MS = 1000;

/** Connections in the order in which they joined. Each is in one queue at most, and a move allocates nothing. */
export class Queue {
  oldest: ClientSocket | undefined = undefined;
  size = 0;
  private newest: ClientSocket | undefined = undefined;

  constructor(private readonly timed: boolean) {}

  /** One that is in it already keeps its place. */
  add(socket: ClientSocket): void {
    if (socket.queue === this || socket.closed) return;
    socket.queue?.remove(socket);
    socket.queue = this;
    socket.older = this.newest;
    if (this.timed) socket.since = performance.now();
    if (this.newest === undefined) this.oldest = socket;
    else this.newest.newer = socket;
    this.newest = socket;
    this.size++;
  }

  remove(socket: ClientSocket): void {
    const { older, newer } = socket;
    if (older === undefined) this.oldest = newer;
    else older.newer = newer;
    if (newer === undefined) this.newest = older;
    else newer.older = older;
    socket.queue = socket.older = socket.newer = undefined;
    this.size--;
  }

  /** Those that joined at `time` or before. */
  list(time: number = Number.POSITIVE_INFINITY): ClientSocket[] {
    const sockets: ClientSocket[] = [];
    for (let socket = this.oldest; socket !== undefined && socket.since <= time; socket = socket.newer) {
      sockets.push(socket);
    }
    return sockets;
  }
}

/** One worker's connections by what they are doing, under `max_connections` and `header_timeout`. */
export class Roster {
  /** New, or in the middle of a head. */
  readonly arriving = new Queue(true);
  readonly busy = new Queue(false);
  /** Between two requests. */
  readonly idle = new Queue(true);
  /** How many are past `max_connections`, and open only to be told so. */
  surplus = 0;
  draining = false;
  headerTimeout = 0;
  private timer: Timer | undefined = undefined;

  get size(): number {
    return this.arriving.size + this.busy.size + this.idle.size;
  }

  all(): ClientSocket[] {
    return [...this.idle.list(), ...this.arriving.list(), ...this.busy.list()];
  }

  setHeaderTimeout(ms: number): void {
    if (ms === this.headerTimeout) return;
    this.headerTimeout = ms;
    clearInterval(this.timer);
    this.timer = setInterval(() => this.dismiss(ms, KEEP_ALIVE_MS), Math.min(Math.max(ms / 10, 25), 1000)).unref();
  }

  add(socket: ClientSocket): void {
    this.surplus++;
    this.admits(socket);
    this.arriving.add(socket);
  }

  /** Whether the connection has a place, if need be that of one which is doing nothing. */
  admits(socket: ClientSocket): boolean {
    if (socket.counted) return true;
    while (!totals.connections.take(1)) if (!this.evict(socket)) return false;
    socket.counted = true;
    this.surplus--;
    return true;
  }

  remove(socket: ClientSocket): void {
    socket.queue?.remove(socket);
    if (socket.counted) totals.connections.give(1);
    else this.surplus--;
  }

  /** Closes the connection that is needed least, if there is one besides `except`. */
  evict(except?: ClientSocket): boolean {
    const slow = this.arriving.oldest;
    const victim = this.idle.oldest ?? (slow && performance.now() - slow.since > GRACE_MS ? slow : undefined);
    if (victim === undefined || victim === except) return false;
    if (victim.queue === this.idle) victim.protocol.onDismissed();
    victim.close();
    return true;
  }

  /** Sends away those that have waited so long for a head, or been idle so long. */
  dismiss(arrivingMs: number, idleMs: number): void {
    const now = performance.now();
    for (const socket of [...this.arriving.list(now - arrivingMs), ...this.idle.list(now - idleMs)]) {
      socket.protocol.onDismissed();
    }
  }

  stop(): void {
    clearInterval(this.timer);
  }
}
