import type { Body } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { Exchange } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import { internalError } from "../policy/faults.ts";
import { Deadline } from "../runtime/deadline.ts";
import { Backlog, SLICE } from "./backlog.ts";
import type { Client } from "./client.ts";

export interface DeliveryOwner {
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

/** Sends one reply's body at the client's pace, under `client_response_timeout`. Until `open`, it only gathers. */
export class Delivery {
  private readonly deadline = new Deadline(this);
  private backlog: Backlog | undefined = undefined;
  private trailers: HeaderList | undefined = undefined;
  private writable = false;
  private state: "flowing" | "complete" | "over" = "flowing";
  private slices = 0;

  constructor(
    private readonly exchange: Exchange,
    private readonly client: Client,
    private readonly owner: DeliveryOwner,
    private readonly readsAhead: boolean,
  ) {}

  /** The head has been written. */
  open(): void {
    this.writable = true;
    if (this.backlog !== undefined || this.state === "complete") this.pump();
  }

  push(chunk: Uint8Array): void {
    if (this.state === "over") return;
    if (this.isDirect(chunk)) return this.write(chunk);
    this.backlog ??= new Backlog(this.readsAhead);
    if (!this.backlog.add(chunk)) this.owner.setSourcePaused(true);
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
    if (body.length > 0) this.backlog = Backlog.of(body);
    this.finish(undefined, trailers);
  }

  onClientDrain(): void {
    if (this.state === "over") return;
    this.deadline.stop();
    if (this.slices < SLICES_PER_TURN) return this.open();
    this.slices = 0;
    setImmediate(() => this.open());
  }

  onDeadline(): void {
    this.owner.cut(STALLED);
  }

  close(): void {
    this.state = "over";
    this.deadline.stop();
    this.backlog?.close();
  }

  private isDirect(chunk: Uint8Array | undefined): boolean {
    return this.writable && (this.backlog?.empty ?? true) && (chunk?.length ?? 0) <= SLICE;
  }

  private pump(): void {
    const { backlog } = this;
    while (backlog !== undefined && !backlog.empty) {
      if (!this.writable) return;
      let slice: Uint8Array;
      try {
        slice = backlog.take();
      } catch (error) {
        return this.owner.cut(internalError(error));
      }
      if (backlog.empty && this.state === "complete") return this.end(slice);
      this.slices++;
      this.write(slice);
    }
    if (!this.writable) return;
    if (this.state === "complete") this.end(undefined);
    else if (this.state === "flowing") this.owner.setSourcePaused(false);
  }

  private write(chunk: Uint8Array): void {
    this.exchange.bytesOut += chunk.length;
    this.writable = this.client.write(chunk);
    if (!this.writable) this.watch();
  }

  private end(lastChunk: Uint8Array | undefined): void {
    this.state = "over";
    this.exchange.bytesOut += lastChunk?.length ?? 0;
    this.watch();
    this.client.end(lastChunk, this.trailers);
  }

  private watch(): void {
    this.deadline.start(this.exchange.api.plan.forward.clientResponseTimeout);
  }
}
