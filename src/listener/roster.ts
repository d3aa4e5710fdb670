import { totals } from "../runtime/budget.ts";
import { DESCRIPTOR_LIMIT } from "../runtime/descriptors.ts";
import type { Bound } from "../runtime/meters.ts";
import type { ClientSocket } from "./client-socket.ts";

/** nginx's default, and above the 60 s of most load balancers, which must be the side that closes. */
const KEEP_ALIVE_MS = 75_000;
/** A connection is not closed to make room until it has had this long to send a head, so that a burst is not eaten. */
const GRACE_MS = 50;
/** How many connections past `max_connections` may stay until their request has come. */
const MOST_SURPLUS = Math.min(256, DESCRIPTOR_LIMIT / 16);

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
  draining = false;
  headerTimeout = 0;
  /** How many have no place under `max_connections`. */
  private surplus = 0;
  private timer: Timer | undefined = undefined;

  /** `turnAway` closes a connection for which there is no room, before it has sent a request. */
  constructor(private readonly turnAway: (socket: ClientSocket, bound: Bound) => void) {}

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
    this.arriving.add(socket);
    if (this.place(socket) || this.surplus <= MOST_SURPLUS) return;
    this.makeRoom(socket, "max_connections");
    if (!socket.closed) this.place(socket);
  }

  /** Whether a connection that has a request may be served, if need be in the place of one that has none. */
  admits(socket: ClientSocket): boolean {
    if (socket.counted || this.place(socket)) return true;
    let waiting = this.arriving.oldest;
    while (waiting !== undefined && !waiting.counted) waiting = waiting.newer;
    if (waiting !== undefined) {
      // It loses nothing yet: it asks again when its own head has come.
      waiting.counted = false;
      socket.counted = true;
      return true;
    }
    for (let idle = this.idle.oldest; idle !== undefined && idle !== socket; idle = this.idle.oldest) {
      this.closeIdle(idle);
      if (this.place(socket)) return true;
    }
    return false;
  }

  remove(socket: ClientSocket): void {
    socket.queue?.remove(socket);
    if (socket.counted) totals.connections.give(1);
    else this.surplus--;
  }

  /** Closes the connection that has gone longest without a request, or else the newcomer. */
  makeRoom(newcomer: ClientSocket, bound: Bound): void {
    const idle = this.idle.oldest;
    const slow = this.arriving.oldest ?? newcomer;
    const hadItsChance = slow.since < performance.now() - GRACE_MS;
    if (idle !== undefined && (!hadItsChance || idle.since < slow.since)) this.closeIdle(idle);
    else this.turnAway(hadItsChance ? slow : newcomer, bound);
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

  private place(socket: ClientSocket): boolean {
    if (!totals.connections.take(1)) return false;
    socket.counted = true;
    this.surplus--;
    return true;
  }

  private closeIdle(socket: ClientSocket): void {
    socket.protocol.onDismissed();
    socket.close();
  }
}
