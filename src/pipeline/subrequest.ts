/** The two ends of a subrequest: the request that its flow starts with, and the client that gathers its reply. */
import { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import { Spool } from "../http/spool.ts";
import { Exchange } from "../policy/exchange.ts";
import type { Fault } from "../policy/fault.ts";
import { internalError, upstreamTimeout, upstreamUnavailable } from "../policy/faults.ts";
import { Reply } from "../policy/reply.ts";
import type { Subrequest } from "../policy/subrequest.ts";
import type { Client, ClientEvents, Incoming } from "./client.ts";
import { InboundRequest } from "./ingress.ts";

/** An error page may be guarded by a check, and that is as deep as it goes. */
const DEEPEST = 2;
const LARGEST_PAGE = 100 * 2 ** 20;

/** These are about the client's own body, or about a copy of what it asked for. */
const NOT_PASSED = /^(?:content-(?:type|encoding|range)|expect|range|accept-encoding|if-.*)$/;

const isNotPassed = (key: string): boolean => isFraming(key) || NOT_PASSED.test(key);

export function nestingFault(exchange: Exchange, { target }: Subrequest): Fault | undefined {
  let depth = 1;
  for (let { parent } = exchange; parent !== undefined; { parent } = parent.exchange) depth++;
  if (depth <= DEEPEST) return undefined;
  return internalError(`the subrequest for ${target.split("?", 1)[0]} is nested more than ${DEEPEST} deep`);
}

/** The subrequest as if the parent's client had sent it. */
export function subrequestOf(
  parent: Exchange,
  { peer, version }: Incoming,
  { purpose, target, method = "GET", headers }: Subrequest,
): { incoming: Incoming; request: InboundRequest; exchange: Exchange } {
  const { site, services, request: asked } = parent;
  const received = asked.received.clone();
  received.deleteWhere(isNotPassed);
  if (asked.authority !== "") received.replace("host", "Host", asked.authority);
  const incoming = { method, target, version, peer, headers: received, unannouncedBody: false, upgrade: false };
  const request = new InboundRequest(incoming, site.trustedProxies);
  request.id = asked.id;
  request.headers.replace("x-request-id", "X-Request-Id", asked.id);
  if (headers !== undefined) {
    request.headers.deleteWhere((key) => key !== "host" || headers.has(key));
    for (const [name, value] of headers.entries()) request.headers.push(name.toLowerCase(), name, value);
    request.headers.deleteWhere(isNotPassed);
  }
  const exchange = new Exchange(site, services, request, parent.api);
  exchange.parent = { exchange: parent, purpose };
  return { incoming, request, exchange };
}

/** Takes a subrequest's whole reply, and leaves when the parent ends or the time is up. */
export class SubrequestClient implements Client {
  readonly outcome: Promise<Reply | Fault>;
  private readonly settle: (outcome: Reply | Fault) => void;
  private readonly spool: Spool;
  private keepsBody: boolean;
  private events: ClientEvents | undefined = undefined;
  private reply: Reply | undefined = undefined;

  constructor(
    private readonly exchange: Exchange,
    parent: Exchange,
    { purpose, timeout }: Subrequest,
  ) {
    ({ promise: this.outcome, resolve: this.settle } = Promise.withResolvers());
    this.spool = new Spool(parent.share);
    this.keepsBody = purpose === "page";
    if (timeout !== undefined) {
      const expire = (): void => this.leave(upstreamTimeout(`a subrequest had no reply in ${timeout} ms`));
      exchange.onEnd(parent.services.clock.after(timeout, expire));
    }
    parent.onEnd(() => {
      this.leave(internalError("the request ended before its subrequest"));
      this.spool.close();
    });
  }

  listen(events: ClientEvents): void {
    this.events = events;
  }

  writeHead(status: number, _reason: string | undefined, headers: HeaderList): void {
    this.keepsBody ||= status >= 300;
    this.reply = new Reply(status, new HeaderList(), this.spool);
    for (const [name, value] of headers.entries()) {
      const key = name.toLowerCase();
      if (!isFraming(key)) this.reply.headers.push(key, name, value);
    }
  }

  write(chunk: Uint8Array): boolean {
    if (this.exchange.bytesOut > LARGEST_PAGE) {
      this.leave(upstreamUnavailable(`a subrequest's reply is larger than ${LARGEST_PAGE} bytes`));
      return false;
    }
    try {
      if (this.reply !== undefined && this.keepsBody) this.spool.append(chunk);
    } catch (error) {
      this.leave(internalError(error));
    }
    return this.reply !== undefined;
  }

  end(lastChunk: Uint8Array | undefined): void {
    if (lastChunk !== undefined) this.write(lastChunk);
    const { fault, parent } = this.exchange;
    // A check that could not be made must not read as a check that said no.
    const failed = parent?.purpose === "check" && fault !== undefined && (fault.status >= 500 || fault.status === 404);
    if (this.reply !== undefined) this.leave(failed ? fault : this.reply);
  }

  abort(): void {
    this.leave(this.exchange.fault ?? internalError("a subrequest's reply was cut"));
  }

  readBody(): void {}
  pause(): void {}
  resume(): void {}
  inform(): void {}
  flush(): void {}
  closeAfterReply(): void {}

  private leave(outcome: Reply | Fault): void {
    this.reply = undefined;
    this.settle(outcome);
    queueMicrotask(() => this.events?.onClientClose(outcome instanceof Reply));
  }
}
