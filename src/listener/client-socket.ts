import type { Socket } from "bun";
import type { Outbox } from "../http1/outbox.ts";
import { totals } from "../runtime/budget.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { SocketPeer } from "./peer.ts";
import type { Queue, Roster } from "./roster.ts";

/** Whatever speaks on a connection: a PROXY header's reader, HTTP/1.1 or HTTP/2. */
export interface Protocol {
  /** It may keep `bytes`. */
  onBytes(bytes: Buffer): void;
  /** The client has closed its sending half, or has left; the two look the same. */
  onFinish(): void;
  /** All that was written has been handed to the system. */
  onWritable(): void;
  /** It has waited too long for a request, or its place is needed. */
  onDismissed(): void;
  /** The gateway is draining. */
  onDraining(): void;
  /** The last call; never from inside one of the protocol's own. */
  onClosed(): void;
}

/** How long what a client still sends after the last reply is read and dropped, in all and between two reads. */
export const LINGER_MS = 30_000;
const LINGER_SILENCE_MS = 1000;

/** One client's connection. It holds what the system does not take at once, and knows nothing of HTTP. */
export class ClientSocket {
  protocol!: Protocol;
  closed = false;
  /** Whether the client has closed its sending half. */
  finished = false;
  /** The roster's own: whether it counts toward `max_connections`, and its place in a queue. */
  counted = false;
  queue: Queue | undefined = undefined;
  older: ClientSocket | undefined = undefined;
  newer: ClientSocket | undefined = undefined;
  since = 0;
  private unsent: Uint8Array[] | undefined = undefined;
  private held = 0;
  private paused = false;
  private linger: Deadline | undefined = undefined;

  constructor(
    public socket: Socket<unknown>,
    readonly peer: SocketPeer,
    readonly roster: Roster,
  ) {}

  /** Whether bytes wait for the client to take them. `onWritable` follows. */
  get blocked(): boolean {
    return this.unsent !== undefined;
  }

  /** Keeps `bytes`. */
  write(bytes: Uint8Array): void {
    const taken = this.offer(bytes, bytes.length);
    if (taken < bytes.length) this.hold(bytes.subarray(taken));
  }

  writeOutbox({ bytes, length }: Outbox): void {
    const taken = this.offer(bytes, length);
    if (taken < length) this.hold(Buffer.from(bytes.subarray(taken, length)));
  }

  /** Returns how many of the first `length` bytes the system took, or all if the connection is closed. */
  offer(bytes: Uint8Array, length: number): number {
    if (this.closed || length === 0) return length;
    if (this.unsent !== undefined) return 0;
    const taken = this.socket.write(bytes, 0, length);
    if (taken < 0) this.close();
    return this.closed ? length : taken;
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused || this.closed) return;
    this.paused = paused;
    if (paused) this.socket.pause();
    else this.socket.resume();
  }

  /**
   * Closes after a last reply. Closing on unread bytes resets the connection, which can destroy that reply, so it first
   * waits for the client to finish or fall silent.
   */
  closeGently(): void {
    if (this.closed || this.linger !== undefined) return;
    if (this.finished && !this.blocked) return this.close();
    this.roster.busy.add(this);
    this.linger = new Deadline(this);
    this.linger.start(LINGER_SILENCE_MS);
    this.since = performance.now();
    this.setPaused(false);
    if (!this.blocked) this.socket.shutdown();
  }

  close(): void {
    if (!this.release()) return;
    this.socket.close();
    queueMicrotask(() => this.protocol.onClosed());
  }

  /** To a client that reads until the close, an orderly one would mean a whole reply. */
  reset(): void {
    if (!this.release()) return;
    this.socket.terminate();
    queueMicrotask(() => this.protocol.onClosed());
  }

  onData(bytes: Buffer): void {
    if (this.closed) return;
    if (this.linger === undefined) this.protocol.onBytes(bytes);
    else if (performance.now() - this.since > LINGER_MS) this.close();
    else this.linger.start(LINGER_SILENCE_MS);
  }

  onEnd(): void {
    if (this.closed || this.finished) return;
    this.finished = true;
    if (this.linger === undefined) this.protocol.onFinish();
    else if (!this.blocked) this.close();
  }

  onDrain(): void {
    const { unsent } = this;
    if (unsent === undefined) return;
    for (let bytes = unsent[0]; bytes !== undefined; bytes = unsent[0]) {
      const taken = Math.max(0, this.socket.write(bytes));
      if (this.closed) return;
      this.account(-taken);
      this.linger?.start(LINGER_SILENCE_MS);
      if (taken < bytes.length) {
        unsent[0] = bytes.subarray(taken);
        return;
      }
      unsent.shift();
    }
    this.unsent = undefined;
    if (this.linger === undefined) this.protocol.onWritable();
    else if (this.finished) this.close();
    else this.socket.shutdown();
  }

  onClose(): void {
    if (this.release()) this.protocol.onClosed();
  }

  onDeadline(): void {
    this.close();
  }

  private hold(bytes: Uint8Array): void {
    this.unsent ??= [];
    this.unsent.push(bytes);
    this.account(bytes.length);
  }

  private account(bytes: number): void {
    this.held += bytes;
    totals.bodyMemory.add(bytes);
  }

  /** False if that was done before. */
  private release(): boolean {
    if (this.closed) return false;
    this.closed = true;
    this.unsent = undefined;
    if (this.held > 0) this.account(-this.held);
    this.linger?.stop();
    this.roster.remove(this);
    return true;
  }
}
