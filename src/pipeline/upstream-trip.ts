import { type Body, EMPTY_BODY } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import { Spool } from "../http/spool.ts";
import type { ReplyHead } from "../http1/reply-head.ts";
import type { Exchange } from "../policy/exchange.ts";
import type { Fault } from "../policy/fault.ts";
import { gatewayBusy, internalError, upstreamTimeout, upstreamUnavailable } from "../policy/faults.ts";
import { Reply } from "../policy/reply.ts";
import type { Route } from "../router/router.ts";
import type { Bound } from "../runtime/meters.ts";
import type { ReplyReceiver, UpstreamCall, UpstreamRequest } from "../upstream/call.ts";
import type { UpstreamAddress, UpstreamSettings } from "../upstream/settings.ts";
import type { Client, Incoming } from "./client.ts";
import type { InboundRequest } from "./ingress.ts";
import { publicPrefix, relocate } from "./location.ts";
import { ReplyBodyWriter, type WriterOwner } from "./reply-body-writer.ts";

export interface TripOwner extends Pick<WriterOwner, "cut"> {
  /** The upstream's reply is ready for the response stages. */
  onReply(reply: Reply): void;
  onUpstreamDrain(): void;
  /** The upstream has sent its whole reply, and takes no more of the request. */
  onUpstreamDone(): void;
  refuse(fault: Fault): void;
}

const EVENT_STREAM = /^text\/event-stream\b/i;

/** The upstream's side of one request: sends it, and takes in the reply for the stages and then the client. */
export class UpstreamTrip implements ReplyReceiver, WriterOwner {
  readonly call: UpstreamCall;
  /** The upstream's head and the reply made of it, once they have come. */
  head: ReplyHead | undefined = undefined;
  reply: Reply | undefined = undefined;
  /** Where the body goes while it streams. */
  writer: ReplyBodyWriter | undefined = undefined;
  /** Where it goes if a stage needs it whole. */
  spool: Spool | undefined = undefined;
  trailers: HeaderList | undefined = undefined;
  /** Whether the client has a head that has not left yet. */
  headWaiting = false;
  private member: UpstreamAddress | undefined = undefined;
  /** Whether a reply that cannot be held whole is refused. */
  private mustGather = false;
  private readonly upstream: UpstreamSettings;
  private strippedPrefix = "";
  private readonly sentAt: number;

  constructor(
    private readonly exchange: Exchange,
    private readonly request: InboundRequest,
    private readonly client: Client,
    private readonly owner: TripOwner,
    route: Route,
    { upgrade, peer }: Incoming,
    trailers: HeaderList | undefined,
  ) {
    const { forward, health } = route.api.plan;
    const { headers, body } = request;
    const host = headers.get("host");
    const keepsHost = forward.preserveHost ? request.authority !== "" : host !== request.authority;
    this.sentAt = exchange.services.clock.now();
    this.upstream = exchange.request.upstream ?? route.api.upstream;
    const outgoing: UpstreamRequest = {
      upstream: this.upstream,
      forward,
      health: exchange.request.upstream === undefined ? health : undefined,
      retry: route.api.plan.retry,
      hosts: route.api.endpoint.hosts,
      // A trusted proxy may carry many users on one connection.
      client: request.trusted ? undefined : peer,
      method: request.method,
      target: this.targetFor(route),
      host:
        request.upstreamHost ??
        (keepsHost ? host || (forward.preserveHost ? request.authority : undefined) : undefined),
      headers,
      upgrade,
      framing: framingOf(request, body, trailers),
      body,
      trailers,
    };
    this.call = exchange.services.upstreams.send(outgoing, this);
  }

  get holdsNothing(): boolean {
    return this.spool === undefined && this.writer?.holdsNothing === true;
  }

  close(): void {
    this.call.cancel();
    this.writer?.close();
    this.spool?.close();
  }

  setSourcePaused(paused: boolean): void {
    if (paused) this.call.pause();
    else this.call.resume();
  }

  cut(fault: Fault): void {
    this.owner.cut(fault);
  }

  onUpstreamChosen(member: UpstreamAddress, earlier?: boolean): void {
    this.member = member;
    if (!earlier) this.exchange.attempts++;
    this.exchange.upstream = member.origin;
  }

  onUpstreamInterim({ status, headers }: ReplyHead): void {
    this.client.inform(status, headers);
  }

  onUpstreamHead(head: ReplyHead): void {
    const { exchange } = this;
    const { plan } = exchange.api;
    const { headers, status } = head;
    exchange.upstreamMs = exchange.services.clock.now() - this.sentAt;
    const reply = new Reply(status, headers, undefined);
    reply.reason = head.reason;
    this.head = head;
    this.reply = reply;
    let readsAhead = plan.forward.responseBuffering && status !== 101;
    for (let i = 0; i < headers.keys.length; i++) {
      const key = headers.keys[i];
      const value = headers.values[i] as string;
      if (key === "location" || key === "refresh" || (key === "set-cookie" && this.restoresPrefix))
        this.relocate(reply, i);
      else if (key === "x-accel-buffering" && value.toLowerCase() === "no") readsAhead = false;
      else if (key === "content-type" && EVENT_STREAM.test(value)) readsAhead = false;
    }
    try {
      for (const needs of plan.needsResponseBody) {
        const need = status !== 101 && needs(exchange, reply);
        if (need) this.spool ??= new Spool(exchange.share, head.length);
        this.mustGather ||= need === true;
      }
    } catch (error) {
      return this.owner.refuse(internalError(error));
    }
    if (this.spool !== undefined) return;
    this.writer = new ReplyBodyWriter(exchange, this.client, this, readsAhead);
    this.owner.onReply(reply);
  }

  onUpstreamData(chunk: Uint8Array): void {
    if (this.spool === undefined) this.writer?.push(chunk);
    else this.gather(this.spool, chunk);
  }

  onUpstreamWaiting(): void {
    if (this.headWaiting && this.exchange.bytesOut === 0) this.client.flush();
    this.headWaiting = false;
  }

  onUpstreamEnd(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    const { spool, reply } = this;
    this.owner.onUpstreamDone();
    if (spool === undefined || reply === undefined) return this.writer?.finish(lastChunk, trailers);
    if (lastChunk !== undefined && !this.gather(spool, lastChunk)) return this.writer?.finish(undefined, trailers);
    this.trailers = trailers;
    reply.body = spool;
    this.owner.onReply(reply);
  }

  onUpstreamError(kind: "unavailable" | "timeout" | "busy", detail: string, bound: Bound = "descriptors"): void {
    if (kind === "busy") return this.owner.refuse(gatewayBusy(bound, detail));
    this.owner.refuse(kind === "timeout" ? upstreamTimeout(detail) : upstreamUnavailable(detail));
  }

  onUpstreamDrain(): void {
    this.owner.onUpstreamDrain();
  }

  /** False if the reply is no longer being gathered. */
  private gather(spool: Spool, chunk: Uint8Array): boolean {
    const { maxBody } = this.exchange.api.plan.forward;
    let fault: Fault;
    if (spool.length + chunk.length > maxBody) {
      fault = upstreamUnavailable(`a policy needs the whole reply, which is larger than max_body (${maxBody} bytes)`);
    } else {
      try {
        spool.append(chunk);
        return true;
      } catch (error) {
        fault = internalError(error);
      }
    }
    if (this.mustGather) this.owner.refuse(fault);
    else this.streamAfterAll(spool, chunk);
    return false;
  }

  private streamAfterAll(spool: Spool, chunk: Uint8Array): void {
    this.spool = undefined;
    this.exchange.onEnd(() => spool.close());
    this.writer = new ReplyBodyWriter(this.exchange, this.client, this, false);
    this.writer.startWith(spool);
    this.writer.push(chunk);
    this.owner.onReply(this.reply as Reply);
  }

  private targetFor({ api }: Route): string {
    const { query, headers } = this.request;
    let { path } = this.request;
    if (api.stripPrefix) {
      const length = this.exchange.prefixLength();
      this.strippedPrefix = path.slice(0, length);
      path = path.slice(length).replace(/^(?:\/|\\|%2f|%5c|)/i, "/");
    }
    if (this.restoresPrefix) {
      // Only a trusted proxy's own value is still among the headers.
      const outer = headers.get("x-forwarded-prefix")?.replace(/\/$/, "") ?? "";
      headers.replace("x-forwarded-prefix", "X-Forwarded-Prefix", outer + publicPrefix(this.strippedPrefix));
    }
    return query === undefined ? path : `${path}?${query}`;
  }

  private get restoresPrefix(): boolean {
    return this.strippedPrefix !== "" && this.exchange.api.plan.restoresPrefix;
  }

  private relocate(reply: Reply, index: number): void {
    if (this.member === undefined) return;
    const { scheme, publicAuthority, target } = this.request;
    relocate(reply, index, {
      members: [this.member, ...this.upstream.members],
      scheme,
      authority: publicAuthority,
      target,
      prefix: publicPrefix(this.strippedPrefix),
      restores: this.restoresPrefix,
    });
  }
}

function framingOf(
  { framed, declaredLength }: InboundRequest,
  body: Body | undefined,
  trailers: HeaderList | undefined,
): UpstreamRequest["framing"] {
  if (body === undefined) return declaredLength === -1 ? "chunked" : declaredLength;
  if (trailers !== undefined) return "chunked";
  return framed || body !== EMPTY_BODY ? body.length : undefined;
}
