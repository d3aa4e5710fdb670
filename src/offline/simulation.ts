/** The real pipeline between stand-ins: its own clock and counters, a client and an upstream in memory, no network. */

import { setImmediate, setTimeout } from "node:timers/promises";
import type { HeaderList } from "../http/headers.ts";
import { createLocalStore } from "../limits/index.ts";
import { createLocalPluginStore } from "../limits/plugin-store/index.ts";
import { createLocalQuotaStore } from "../limits/quota/index.ts";
import { startFlow } from "../pipeline/flow.ts";
import type { Exchange, Tracer } from "../policy/exchange.ts";
import type { Services } from "../policy/services.ts";
import type { RoutedSite } from "../router/router.ts";
import { Background } from "../runtime/background.ts";
import { SimulatedClock } from "../runtime/clock.ts";
import type { LogFields } from "../runtime/log.ts";
import { suspended } from "../sandbox/suspended.ts";
import { CannedCall, type CannedReply, type Received } from "./canned-call.ts";
import { type CannedFetch, CannedFetcher, type Fetched } from "./canned-fetch.ts";
import { MemoryClient } from "./memory-client.ts";
import type { OfflineRequest } from "./request.ts";

const MAX_NOTES = 200;
/** Real time without progress, after which a stage is taken to be waiting for the simulated clock. */
const PATIENCE_MS = 5000;

/** What became of a request. */
export interface Outcome {
  readonly exchange: Exchange;
  readonly headers: HeaderList;
  readonly body: Buffer;
  readonly upstream: Received | undefined;
  /** From its arrival until it reached the upstream, or until its answer if it never did. */
  readonly delay: number;
  /** Its policies' own calls. Work that goes on after the reply adds to them. */
  readonly fetches: readonly Fetched[];
}

/** A request that is under way. */
interface Flight {
  exchange?: Exchange;
  /** Its own, and those of its subrequests. */
  readonly calls: CannedCall[];
  readonly fetcher: CannedFetcher;
}

export class Simulation {
  readonly clock: SimulatedClock;
  /** What was logged. */
  readonly notes: string[] = [];
  /** What plugins did wrong without failing a request. */
  readonly mistakes = new Set<string>();
  private readonly shared: Omit<Services, "upstreams" | "observer">;
  private readonly open = new Set<Flight>();
  private queued = 0;

  constructor(
    private readonly site: RoutedSite,
    start: number,
    private readonly canned: CannedFetch = () => undefined,
  ) {
    const clock = new SimulatedClock(start);
    const note = (message: string, fields: LogFields = {}): void => {
      const pairs = Object.entries(fields).filter(([key, value]) => value !== undefined && key !== "id");
      if (fields.mistake === true) this.mistakes.add(message);
      if (this.notes.length < MAX_NOTES) this.notes.push([message, ...pairs.map((pair) => pair.join("="))].join("  "));
    };
    this.clock = clock;
    this.shared = {
      clock,
      limits: createLocalStore(clock),
      quotas: createLocalQuotaStore(clock),
      store: createLocalPluginStore(clock),
      background: new Background(),
      log: { info: note, warn: note, error: note },
    };
  }

  /** Starts a request. It goes on while `run` does. */
  send(
    { incoming, body }: OfflineRequest,
    reply: CannedReply,
    done: (outcome: Outcome) => void,
    tracer?: Tracer,
  ): void {
    const client = new MemoryClient(body);
    const flight: Flight = { calls: [], fetcher: new CannedFetcher(this.canned, this.clock, this.shared.log.info) };
    const isOwn = ({ request }: CannedCall): boolean => request.headers === flight.exchange?.request.headers;
    const replyTo = (call: CannedCall): CannedReply | undefined => {
      if (isOwn(call)) return reply;
      const { origin, target, ...message } = call.received;
      return flight.fetcher.replyTo({ ...message, url: origin + target });
    };
    const services: Services = {
      ...this.shared,
      upstreams: {
        send: (request, receiver) => {
          const call = new CannedCall(request, receiver, replyTo, this.clock);
          flight.calls.push(call);
          return call;
        },
        fetch: (request) => flight.fetcher.fetch(request),
      },
      observer: {
        finished: (exchange) => {
          this.open.delete(flight);
          const call = flight.calls.find(isOwn);
          done({
            exchange,
            headers: client.headers,
            body: Buffer.concat(client.chunks),
            upstream: call?.received,
            delay: (call?.startedAt ?? this.clock.now()) - exchange.startedAt,
            fetches: flight.fetcher.calls,
          });
        },
        queued: (_api, change) => {
          this.queued += change;
        },
        pluginRan() {},
        upstreamHealth() {},
      },
    };
    this.open.add(flight);
    flight.exchange = startFlow(this.site, services, incoming, client, tracer);
  }

  /** Lets time pass: up to `until`, or without it, until every request and all work after it have ended. */
  async run(until = Number.POSITIVE_INFINITY): Promise<void> {
    const { clock } = this;
    const isTimed = Number.isFinite(until);
    for (;;) {
      await this.settle();
      const next = isTimed || this.open.size + this.shared.background.size > 0 ? clock.nextTimer() : undefined;
      if (next === undefined || clock.now() + next > until) break;
      clock.advance(next);
    }
    if (isTimed) clock.advance(until - clock.now());
    else if (this.open.size > 0) throw new Error("a request is waiting for something that never happens");
  }

  /** Real work, such as checking a signature, takes no simulated time: the clock waits until nothing else can move. */
  private async settle(): Promise<void> {
    await setImmediate();
    let busy = this.busy();
    for (let since = performance.now(); busy > 0 && performance.now() - since < PATIENCE_MS; ) {
      await setTimeout(1);
      const before = busy;
      busy = this.busy();
      if (busy !== before) since = performance.now();
    }
  }

  private busy(): number {
    const isIdle = ({ calls, fetcher, exchange }: Flight): boolean =>
      calls.some(({ delaying }) => delaying) ||
      fetcher.delaying > 0 ||
      (exchange !== undefined && suspended.has(exchange));
    return this.open.values().reduce((count, flight) => count + (isIdle(flight) ? 0 : 1), -this.queued);
  }
}
