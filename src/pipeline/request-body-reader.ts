import type { HeaderList } from "../http/headers.ts";
import { Spool } from "../http/spool.ts";
import type { Exchange } from "../policy/exchange.ts";
import type { Fault } from "../policy/fault.ts";
import { badRequest, bodyTooLarge, CLIENT_TIMEOUT, internalError } from "../policy/faults.ts";
import { totals } from "../runtime/budget.ts";
import { Deadline } from "../runtime/deadline.ts";
import { countGarbage } from "../runtime/garbage.ts";
import type { UpstreamCall } from "../upstream/call.ts";
import type { Client } from "./client.ts";
import { isForbiddenTrailer } from "./ingress.ts";
import { SendQueue } from "./send-queue.ts";

export interface ReaderOwner {
  /** A buffered body is whole, and in `request.body`. */
  onBodyRead(): void;
  refuse(fault: Fault): void;
}

const WRONG_LENGTH = badRequest("The request's body does not match its Content-Length");

/** Takes in the client's body under `max_body` and `client_request_timeout`: into a spool, or on to the upstream. */
export class RequestBodyReader {
  trailers: HeaderList | undefined = undefined;
  private readonly deadline = new Deadline(this);
  private spool: Spool | undefined = undefined;
  private call: UpstreamCall | undefined = undefined;
  /** What came of a streamed body before there was a call to take it, or memory to hold it. */
  private held: SendQueue | undefined = undefined;
  /** Bytes that the call has taken but the upstream has not. They count towards `body_memory`. */
  private lent = 0;
  private received = false;
  private limit: number;
  private tunnel = false;
  private paused = false;
  private stopped = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly client: Client,
    private readonly owner: ReaderOwner,
  ) {
    this.limit = exchange.api.plan.forward.maxBody;
  }

  buffer(): void {
    this.spool = new Spool(this.exchange.share, this.exchange.request.declaredLength);
    this.begin();
  }

  /** Reads a body that will stream while stages still wait: a client that leaves is noticed only by reading. */
  hold(): void {
    this.held = new SendQueue(true, this.exchange.share);
    this.begin();
  }

  stream(call: UpstreamCall): void {
    this.call = call;
    if (this.held === undefined) return this.begin();
    this.setPaused(true);
    this.onUpstreamDrain();
  }

  /** A WebSocket has no size, and only the upstream's side times its silence. */
  openTunnel(call: UpstreamCall): void {
    this.tunnel = true;
    this.limit = Number.POSITIVE_INFINITY;
    this.stream(call);
  }

  onData(chunk: Uint8Array): void {
    countGarbage(chunk.length);
    if (this.stopped) return;
    const { exchange } = this;
    const { declaredLength } = exchange.request;
    exchange.bytesIn += chunk.length;
    if (!this.tunnel && declaredLength !== -1 && exchange.bytesIn > declaredLength) return this.fail(WRONG_LENGTH);
    if (exchange.bytesIn > this.limit && !this.tolerateExcess()) return this.fail(bodyTooLarge(this.limit));
    try {
      this.spool?.append(chunk);
    } catch (error) {
      return this.fail(internalError(error));
    }
    if (this.held === undefined && this.call !== undefined) return this.pass(chunk, this.call);
    this.setPaused(this.held?.add(chunk) === false || this.paused);
  }

  private pass(chunk: Uint8Array, call: UpstreamCall): void {
    const { share } = this.exchange;
    if (!totals.bodyMemory.hasRoom(chunk.length, share)) {
      this.held = new SendQueue(false, share);
      this.held.add(chunk);
      this.setPaused(true);
      if (this.lent === 0) this.onUpstreamDrain();
      return;
    }
    this.setPaused(!this.write(chunk, call) || this.paused);
  }

  private write(chunk: Uint8Array, call: UpstreamCall): boolean {
    if (call.write(chunk)) return true;
    if (!this.stopped) this.lend(chunk.length);
    return false;
  }

  private lend(bytes: number): void {
    totals.bodyMemory.add(bytes, this.exchange.share);
    this.lent += bytes;
  }

  onEnd(trailers: HeaderList | undefined): void {
    if (this.stopped) return;
    const { request, bytesIn, reservedHeaders } = this.exchange;
    if (!this.tunnel && bytesIn < request.declaredLength) return this.fail(WRONG_LENGTH);
    this.received = true;
    this.deadline.stop();
    trailers?.deleteWhere((key) => isForbiddenTrailer(key) || reservedHeaders?.has(key.replaceAll("_", "-")) === true);
    if (trailers !== undefined && trailers.length > 0) this.trailers = trailers;
    if (this.held !== undefined) return;
    if (this.call !== undefined) return this.call.end(this.trailers);
    request.body = this.spool;
    this.owner.onBodyRead();
  }

  onUpstreamDrain(): void {
    const { held, call } = this;
    if (this.stopped || call === undefined) return;
    this.lend(-this.lent);
    if (held !== undefined) {
      try {
        while (!held.empty) if (!this.write(held.take(), call)) return;
      } catch (error) {
        return this.fail(internalError(error));
      }
      this.held = undefined;
      if (this.received) call.end(this.trailers);
    }
    if (this.paused) this.setPaused(false);
  }

  onDeadline(): void {
    this.client.closeAfterReply();
    this.fail(CLIENT_TIMEOUT);
  }

  /** Ignores the rest of the body. */
  stop(): void {
    this.stopped = true;
    // Its room is free for others at once, however long the refused client goes on sending.
    if (!this.received) this.spool?.close();
    this.lend(-this.lent);
    this.setPaused(false);
  }

  /** Gives up the client's body, if a stage has put another in its place. */
  dropReplaced(): void {
    if (this.exchange.request.body !== this.spool) this.spool?.close();
  }

  close(): void {
    this.stop();
    this.spool?.close();
    this.held?.close();
  }

  private begin(): void {
    this.setPaused(false);
    this.client.readBody();
  }

  /** Also starts the timeout over, if it is the client's turn. */
  private setPaused(paused: boolean): void {
    if (paused && !this.paused) this.client.pause();
    if (!paused && this.paused) this.client.resume();
    this.paused = paused;
    if (paused || this.tunnel || this.received || this.stopped) this.deadline.stop();
    else this.deadline.start(this.exchange.api.plan.forward.clientRequestTimeout);
  }

  private tolerateExcess(): boolean {
    const { exchange } = this;
    const { forwardPolicy } = exchange.api.plan;
    if (!forwardPolicy.dryRun) return false;
    // A declared length was already noted by the policy's own stage.
    if (exchange.request.declaredLength === -1) {
      exchange.running = forwardPolicy;
      exchange.tolerate(bodyTooLarge(this.limit), "dry_run");
    }
    this.limit = Number.POSITIVE_INFINITY;
    return true;
  }

  private fail(fault: Fault): void {
    this.stop();
    this.exchange.decidedBy = this.exchange.api.plan.forwardPolicy;
    this.owner.refuse(fault);
  }
}
