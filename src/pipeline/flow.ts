import { EMPTY_BODY } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import { type Driver, Exchange, type Tracer } from "../policy/exchange.ts";
import { Fault } from "../policy/fault.ts";
import { badRequest, internalError, NO_ROUTE } from "../policy/faults.ts";
import type { Verdict } from "../policy/policy.ts";
import type { Reply } from "../policy/reply.ts";
import type { Services } from "../policy/services.ts";
import type { Subrequest } from "../policy/subrequest.ts";
import { prefixLength } from "../router/patterns.ts";
import type { RoutedSite } from "../router/router.ts";
import { Miss, type Route, type Router } from "../router/router.ts";
import { countBusy } from "../runtime/meters.ts";
import { admit, dismiss } from "./admission.ts";
import type { Client, ClientEvents, Incoming } from "./client.ts";
import { InboundRequest } from "./ingress.ts";
import { ReplyBodyWriter, type WriterOwner } from "./reply-body-writer.ts";
import { carriesBody, frameReply } from "./reply-framing.ts";
import { type ReaderOwner, RequestBodyReader } from "./request-body-reader.ts";
import { findRoute } from "./routing.ts";
import { runOwnReply, runRequestStages, runResponseStages } from "./stages.ts";
import { nestingFault, SubrequestClient, subrequestOf } from "./subrequest.ts";
import { type TripOwner, UpstreamTrip } from "./upstream-trip.ts";

/** nginx's status for a client that left before it had an answer. */
const CLIENT_LEFT = 499;

/** Takes one request through the pipeline. `services.observer.finished` hears when it is over. */
export function startFlow(
  site: RoutedSite,
  services: Services,
  incoming: Incoming,
  client: Client,
  tracer?: Tracer,
): Exchange {
  const request = new InboundRequest(incoming, site.trustedProxies);
  const exchange = new Exchange(site, services, request, site.router.unrouted);
  exchange.tracer = tracer;
  new Flow(exchange, site.router, request, client, incoming).start(undefined);
  return exchange;
}

/** A request's life, in the order of its methods. Every way out leads to `end`. */
class Flow implements ClientEvents, Driver, ReaderOwner, TripOwner, WriterOwner {
  /** Set once the request is admitted. */
  private route: Route | undefined = undefined;
  private reader: RequestBodyReader | undefined = undefined;
  private trip: UpstreamTrip | undefined = undefined;
  /** Set once the client has a head; from then on a fault can only cut the reply. */
  private writer: ReplyBodyWriter | undefined = undefined;
  /** Counts refusals, so that stages which were waiting during one are not heard afterwards. */
  private refusals = 0;
  private stagesWaiting: Promise<unknown> | undefined = undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly router: Router,
    private readonly request: InboundRequest,
    private readonly client: Client,
    private readonly incoming: Incoming,
  ) {}

  /** `onlyAt` is the path that its API must have. */
  start(onlyAt: string | undefined): void {
    const { exchange, request } = this;
    const { refusal, answer } = this.incoming;
    exchange.driver = this;
    this.client.listen(this);
    const malformed = refusal ?? (request.problem === undefined ? undefined : badRequest(request.problem));
    if (malformed !== undefined) {
      exchange.api = this.router.scopeOf(request.host);
      this.client.closeAfterReply();
      return this.refuse(malformed);
    }
    if (answer !== undefined) return this.answerForServer(answer);
    const route = findRoute(this.router, request, onlyAt);
    if (route instanceof Miss) {
      exchange.api = route.scope;
      return this.refuse(route.fault);
    }
    exchange.api = route.api;
    if (route.params !== undefined) exchange.params = route.params;
    const busy = admit(exchange);
    if (busy !== undefined) return this.refuse(busy);
    this.route = route;
    this.after(runRequestStages(exchange, route.api.plan.beforeBody), this.readBody);
  }

  /** A request such as `OPTIONS *` is about the server as a whole (RFC 9110 §9.3.7), so no API has a say. */
  private answerForServer(answer: Fault | Reply): void {
    const screens = this.exchange.api.plan.beforeBody.filter(({ phase }) => phase === "screen");
    this.after(runRequestStages(this.exchange, screens), (verdict) => this.refuse(verdict ?? answer));
  }

  private readBody(verdict: Verdict): void {
    if (verdict !== undefined) return this.refuse(verdict);
    const { exchange, request } = this;
    const { plan } = exchange.api;
    if (request.declaredLength === 0) {
      request.body = EMPTY_BODY;
    } else if (plan.forward.requestBuffering || plan.needsRequestBody.some((needs) => needs(exchange))) {
      this.reader = new RequestBodyReader(exchange, this.client, this);
      return this.reader.buffer();
    }
    this.onBodyRead();
  }

  onBodyRead(): void {
    const outcome = runRequestStages(this.exchange, this.exchange.api.plan.afterBody);
    this.after(outcome, this.serve);
    if (!(outcome instanceof Promise) || this.request.body !== undefined) return;
    this.reader = new RequestBodyReader(this.exchange, this.client, this);
    this.reader.hold();
  }

  private serve(verdict: Verdict): void {
    if (verdict !== undefined) return this.refuse(verdict);
    const { serve } = this.exchange.api.plan;
    if (serve === undefined || this.exchange.request.upstream !== undefined) this.forward(undefined);
    else this.after(runRequestStages(this.exchange, [serve]), this.forward);
  }

  private forward(served: Verdict): void {
    if (served instanceof Fault) return this.refuse(served);
    if (served !== undefined) return this.onReply(served);
    const { exchange, request, client } = this;
    if ((exchange.request.upstream ?? this.route?.api.upstream)?.members.length === 0) return this.refuse(NO_ROUTE);
    this.reader?.dropReplaced();
    this.trip = new UpstreamTrip(
      exchange,
      request,
      client,
      this,
      this.route as Route,
      this.incoming,
      this.reader?.trailers,
    );
    if (request.body !== undefined) return;
    this.reader ??= new RequestBodyReader(exchange, client, this);
    this.reader.stream(this.trip.call);
  }

  onReply(reply: Reply): void {
    this.after(runResponseStages(this.exchange, reply, 0), this.send);
  }

  prefixLength(): number {
    const { route } = this;
    return route === undefined ? 0 : prefixLength(this.request.path, route.pattern, route.api.endpoint.caseSensitive);
  }

  subrequest(subrequest: Subrequest): Promise<Reply | Fault> {
    const tooDeep = nestingFault(this.exchange, subrequest);
    if (tooDeep !== undefined) return Promise.resolve(tooDeep);
    const { incoming, request, exchange } = subrequestOf(this.exchange, this.incoming, subrequest);
    const client = new SubrequestClient(exchange, this.exchange, subrequest);
    if (this.exchange.ended) exchange.end();
    else new Flow(exchange, this.router, request, client, incoming).start(subrequest.onlyAt);
    return client.outcome;
  }

  /** Answers in the upstream's place, whatever has happened so far. */
  refuse(verdict: Fault | Reply): void {
    const { exchange } = this;
    if (exchange.ended) return;
    if (this.writer !== undefined || (verdict instanceof Fault && verdict.extras.hangsUp))
      return this.cut(verdict as Fault);
    this.refusals++;
    this.reader?.stop();
    this.trip?.call.cancel();
    // Stages never run side by side on one exchange.
    const reply =
      this.stagesWaiting?.then(() => runOwnReply(exchange, verdict, 0)) ?? runOwnReply(exchange, verdict, 0);
    this.after(reply, this.send);
  }

  private send(reply: Reply): void {
    const { exchange, client, trip } = this;
    const { method } = this.request;
    const head = trip?.reply === reply ? trip.head : undefined;
    const original = head && { head, body: trip?.spool, trailers: trip?.trailers };
    const { length, content, trailers } = frameReply(method, reply, original);
    // The id lets a client's complaint be found in the log.
    if (head === undefined && !reply.headers.has("x-request-id")) {
      reply.headers.push("x-request-id", "X-Request-Id", this.request.id);
    }
    client.writeHead(reply.status, reply.status === head?.status ? reply.reason : undefined, reply.headers, length);
    exchange.status = reply.status;
    const filters = content !== "tunnel" && carriesBody(method, reply.status) ? reply.filters : undefined;
    if (typeof content === "string") return this.stream(trip as UpstreamTrip, content === "tunnel", filters);
    this.writer = new ReplyBodyWriter(exchange, client, this, false);
    this.writer.finishWith(content, trailers);
    this.writer.open(filters);
    // Without a body to drop, the call ends by itself and its connection goes back to the pool.
    if (head === undefined || carriesBody(method, head.status)) trip?.call.cancel();
    trip?.writer?.close();
    this.reader?.stop();
  }

  private stream(trip: UpstreamTrip, isTunnel: boolean, filters: Reply["filters"]): void {
    this.writer = trip.writer;
    trip.headWaiting = true;
    this.writer?.open(filters);
    // Stages that waited have missed the end of the upstream's read, which is what sends a lone head.
    if (this.stagesWaiting !== undefined || isTunnel) trip.onUpstreamWaiting();
    if (!isTunnel) return;
    this.reader = new RequestBodyReader(this.exchange, this.client, this);
    this.reader.openTunnel(trip.call);
  }

  cut(fault: Fault): void {
    if (this.exchange.ended) return;
    this.exchange.fault = fault;
    this.end();
    this.client.abort();
  }

  private end(): void {
    const { exchange } = this;
    if (exchange.ended) return;
    if (exchange.status === 0) exchange.status = exchange.fault?.status ?? CLIENT_LEFT;
    const bound = exchange.fault?.extras.bound;
    if (bound !== undefined && exchange.parent === undefined) countBusy(bound);
    if (this.route !== undefined) dismiss(exchange);
    try {
      this.trip?.close();
      this.writer?.close();
      this.reader?.close();
    } finally {
      exchange.end();
    }
  }

  /** Goes on to `next`, at once unless stages are waiting. */
  private after<T>(outcome: T | Promise<T>, next: (this: Flow, value: T) => void): void {
    if (!(outcome instanceof Promise)) return this.attempt(next, outcome);
    const { refusals } = this;
    const broke = (error: unknown): void => this.cut(internalError(error));
    this.stagesWaiting = outcome.then((value) => refusals === this.refusals && this.attempt(next, value), broke);
  }

  private attempt<T>(next: (this: Flow, value: T) => void, value: T): void {
    if (this.exchange.ended) return;
    try {
      next.call(this, value);
    } catch (error) {
      if (this.refusals > 1) this.cut(internalError(error));
      else this.refuse(internalError(error));
    }
  }

  onClientData(chunk: Uint8Array): void {
    this.reader?.onData(chunk);
  }

  onClientEnd(trailers: HeaderList | undefined): void {
    this.reader?.onEnd(trailers);
  }

  /** The body's framing is broken, so nothing more can be read from this connection. */
  onClientError(fault: Fault): void {
    this.reader?.stop();
    this.client.closeAfterReply();
    this.refuse(fault);
  }

  onClientDrain(): void {
    this.writer?.onClientDrain();
  }

  onClientClose(whole: boolean): void {
    if (this.exchange.ended) return;
    this.exchange.completed = whole;
    this.end();
  }

  onUpstreamDrain(): void {
    this.reader?.onUpstreamDrain();
  }

  /** Many clients read nothing until their upload is over, so it must not stay paused. */
  onUpstreamDone(): void {
    this.exchange.afterUpstream?.();
    this.reader?.stop();
  }

  /** A whole body has no source to pause. */
  setSourcePaused(): void {}
}
