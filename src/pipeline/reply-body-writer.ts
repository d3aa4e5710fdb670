import { setImmediate as nextTurn } from "node:timers/promises";
import type { Body } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import { internalError } from "../policy/faults.ts";
import type { BodyFilter, Sequel } from "../policy/reply.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Client } from "./client.ts";
import { filtered } from "./reply-filters.ts";
import { SendQueue, SLICE } from "./send-queue.ts";

export interface WriterOwner {
  /** Asks the body's source to stop, or to go on. */
  setSourcePaused(paused: boolean): void;
  /** The reply has begun and cannot be finished. */
  cut(fault: Fault): void;
}

const STALLED = new Fault("ClientTimeout", 408, "The client stopped reading the reply", {
  detail: "the client read nothing for client_response_timeout",
});
/** After this many slices, other connections get a turn, however fast the client reads. */
const SLICES_PER_TURN = 32;
const NOTHING = new Uint8Array(0);

/** Sends one reply's body at the client's pace, under `client_response_timeout`. Until `open`, it only gathers. */
export class ReplyBodyWriter {
  private readonly deadline = new Deadline(this);
  private queue: SendQueue | undefined = undefined;
  private trailers: HeaderList | undefined = undefined;
  private writable = false;
  private state: "flowing" | "complete" | "over" = "flowing";
  private slices = 0;
  private filters: readonly BodyFilter[] | undefined = undefined;
  /** Wakes the filters, which wait for the client. */
  private wake: (() => void) | undefined = undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly client: Client,
    private readonly owner: WriterOwner,
    private readonly readsAhead: boolean,
  ) {}

  /** The head has been written. */
  open(filters: readonly BodyFilter[] | undefined): void {
    this.filters = filters;
    this.resume();
  }

  /** Before any `push`: the part of the body that was gathered. It stays its owner's to close. */
  startWith(body: Body): void {
    if (body.length > 0) this.queue = SendQueue.of(body, this.exchange.share);
  }

  private resume(): void {
    this.writable = true;
    if (this.queue !== undefined || this.state === "complete") this.pump();
  }

  /** Whether all that it was given has been handed to the system. */
  get holdsNothing(): boolean {
    return this.filters === undefined && (this.queue?.empty ?? true) && this.client.isFlushed === true;
  }

  push(whole: Uint8Array): void {
    if (this.state === "over") return;
    const chunk = whole.length > SLICE ? this.offer(whole) : whole;
    if (chunk === NOTHING) return;
    if (this.isDirect(chunk)) return this.write(chunk);
    this.queue ??= new SendQueue(this.readsAhead, this.exchange.share);
    if (!this.queue.add(chunk)) this.owner.setSourcePaused(true);
    if (this.writable) this.pump();
  }

  finish(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    this.trailers = trailers;
    if (this.state === "flowing" && this.isDirect(lastChunk)) return this.end(lastChunk);
    if (lastChunk !== undefined) this.push(lastChunk);
    if (this.state === "flowing") this.state = "complete";
    if (this.writable) this.pump();
  }

  /** In place of `push` and `finish`. */
  finishWith(body: Body, trailers: HeaderList | undefined): void {
    this.startWith(body);
    this.finish(undefined, trailers);
  }

  onClientDrain(): void {
    if (this.wake !== undefined) return this.wake();
    if (this.state === "over" || this.filters !== undefined) return;
    this.deadline.stop();
    this.goOn();
  }

  onDeadline(): void {
    this.owner.cut(STALLED);
  }

  close(): void {
    this.state = "over";
    this.deadline.stop();
    this.queue?.close();
    this.wake?.();
  }

  private goOn(): void {
    if (this.slices < SLICES_PER_TURN) return this.resume();
    this.slices = 0;
    setImmediate(() => this.resume());
  }

  /** A client that keeps up takes a large chunk in one system call. Returns what is left of it. */
  private offer(chunk: Uint8Array): Uint8Array {
    if (this.filters !== undefined || !this.isDirect(undefined)) return chunk;
    const taken = this.client.offer?.(chunk) ?? 0;
    this.exchange.bytesOut += taken;
    return taken === chunk.length ? NOTHING : chunk.subarray(taken);
  }

  private isDirect(chunk: Uint8Array | undefined): boolean {
    return this.writable && (this.queue?.empty ?? true) && (chunk?.length ?? 0) <= SLICE;
  }

  private pump(): void {
    const { queue } = this;
    while (queue !== undefined && !queue.empty) {
      if (!this.writable) return;
      let slice: Uint8Array;
      try {
        slice = queue.take();
      } catch (error) {
        return this.owner.cut(internalError(error));
      }
      if (queue.empty && this.state === "complete") return this.end(slice);
      this.slices++;
      this.write(slice);
      if (this.writable && this.slices >= SLICES_PER_TURN) {
        this.writable = false;
        return this.goOn();
      }
    }
    if (!this.writable) return;
    if (this.state === "complete") this.end(undefined);
    else if (this.state === "flowing") this.owner.setSourcePaused(false);
  }

  private write(chunk: Uint8Array): void {
    if (this.filters !== undefined) return void this.filter(chunk, this.queue?.empty === false ? "more" : "pause");
    this.exchange.bytesOut += chunk.length;
    this.writable = this.client.write(chunk);
    if (!this.writable) this.watch();
  }

  private end(lastChunk: Uint8Array | undefined): void {
    if (this.filters !== undefined) return void this.filter(lastChunk ?? NOTHING, "end");
    this.state = "over";
    this.exchange.bytesOut += lastChunk?.length ?? 0;
    this.watch();
    this.client.end(lastChunk, this.trailers);
  }

  private async filter(piece: Uint8Array, sequel: Sequel): Promise<void> {
    const { exchange, client } = this;
    this.writable = false;
    try {
      for await (const chunk of filtered(this.filters ?? [], piece, sequel)) {
        if (exchange.ended) return;
        exchange.bytesOut += chunk.length;
        if (!client.write(chunk)) await this.drained();
        if (++this.slices % SLICES_PER_TURN === 0) await nextTurn();
      }
      if (exchange.ended) return;
      if (sequel !== "end") return this.goOn();
      this.filters = undefined;
      this.end(undefined);
    } catch (error) {
      this.owner.cut(internalError(error));
    }
  }

  private async drained(): Promise<void> {
    this.watch();
    await new Promise<void>((wake) => {
      this.wake = wake;
    });
    this.wake = undefined;
    this.deadline.stop();
  }

  private watch(): void {
    this.deadline.start(this.exchange.api.plan.forward.clientResponseTimeout);
  }
}
