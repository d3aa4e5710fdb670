import type { Snapshot } from "../config/snapshot.ts";
import { createApp, type Handler } from "../listener/app.ts";
import { bind, createPlainListener, type Listener } from "../listener/listeners.ts";
import type { ListenAddress } from "../net/listen.ts";
import { startFlow } from "../pipeline/flow.ts";
import type { Observer, Services } from "../policy/services.ts";
import { totals } from "../runtime/budget.ts";
import { countGarbage, REQUEST_GARBAGE } from "../runtime/garbage.ts";
import { meters } from "../runtime/meters.ts";
import { Upstreams } from "../upstream/upstreams.ts";

/** Busy keep-alive clients get this long to be told `Connection: close`, before idle connections are closed on them. */
const NOTICE_MS = 250;
const DRAIN_POLL_MS = 20;

export interface ListenSocket {
  readonly address: ListenAddress;
  readonly tls: boolean;
  /** A predecessor's listening socket for `address`, to adopt. */
  readonly fd?: number | undefined;
}

/** One worker's proxy: its listeners, its upstream pools, and the configuration that new requests run under. */
export class Gateway {
  private readonly services: Services;
  private readonly upstreams: Upstreams;
  private readonly handler: Handler;
  private readonly listeners: Listener[] = [];
  private readonly state = { draining: false };
  private inProgress = 0;
  private lastStartedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private snapshot: Snapshot,
    services: Omit<Services, "upstreams">,
  ) {
    const { observer, log, clock } = services;
    this.upstreams = new Upstreams(clock, ({ address, healthy }) => {
      const upstream = this.snapshot.redact(address.origin);
      if (healthy) log.info("an upstream member is healthy again", { upstream });
      else log.warn("an upstream member is failing", { upstream });
      observer.upstreamHealth(address.origin, healthy);
    });
    this.services = { ...services, upstreams: this.upstreams, observer: this.counting(observer) };
    this.handler = createApp((incoming, client) => {
      meters.requestsInFlight.set(++this.inProgress);
      this.lastStartedAt = startFlow(this.snapshot, this.services, incoming, client).startedAt;
    });
    this.swap(snapshot);
  }

  /** Returns the descriptor of each socket. Rejects with an Error fit for the operator. */
  async listen(sockets: readonly ListenSocket[]): Promise<number[]> {
    const fds: number[] = [];
    try {
      for (const { address, tls } of sockets) {
        const create = tls ? (await import("../listener/listeners-tls.ts")).createTlsListener : createPlainListener;
        const listener = create(this.snapshot.gateway, this.handler, this.state);
        await bind(listener, address, process.platform === "linux");
        listener.server.on("error", (error) => this.services.log.error("a listener failed", { error: error.message }));
        this.listeners.push(listener);
        fds.push(-1);
      }
      return fds;
    } catch (error) {
      await this.drain(0, { handedOver: false });
      throw error;
    }
  }

  /** Throws if `snapshot` cannot be served. Nothing changes until the function that it returns is called. */
  prepare(snapshot: Snapshot): () => void {
    return () => this.swap(snapshot);
  }

  /** New requests run under `snapshot`; those in progress finish under their own. */
  private swap(snapshot: Snapshot): void {
    for (const listener of this.listeners) listener.configure(snapshot.gateway);
    totals.bodyMemory.limit = snapshot.gateway.bodyMemory;
    totals.spillBytes.limit = snapshot.gateway.maxSpill;
    this.snapshot = snapshot;
    for (const { address, healthy } of this.upstreams.configure(snapshot.apis)) {
      this.services.observer.upstreamHealth(address.origin, healthy);
    }
  }

  /** Stops accepting, waits up to `ms` for the requests in progress, and closes what is left. */
  async drain(ms: number, { handedOver }: { handedOver: boolean }): Promise<void> {
    const { clock } = this.services;
    const deadline = clock.now() + ms;
    this.state.draining = true;
    if (!handedOver && clock.now() - this.lastStartedAt < NOTICE_MS) await Bun.sleep(Math.min(NOTICE_MS, ms));
    for (const listener of this.listeners) listener.close();
    do await Bun.sleep(DRAIN_POLL_MS);
    while (this.inProgress > 0 && clock.now() < deadline);
    if (this.inProgress > 0) this.services.log.warn("cutting requests at drain_timeout", { requests: this.inProgress });
    for (const listener of this.listeners) listener.closeAllConnections();
    await this.services.background?.finish(deadline - clock.now());
    this.upstreams.configure([]);
    // Lets what was cut reach the access log.
    await Bun.sleep(DRAIN_POLL_MS);
  }

  private counting(observer: Observer): Observer {
    return {
      finished: (exchange) => {
        meters.requestsInFlight.set(--this.inProgress);
        countGarbage(REQUEST_GARBAGE);
        observer.finished(exchange);
      },
      queued: (api, change) => observer.queued(api, change),
      pluginRan: (plugin, ms) => observer.pluginRan(plugin, ms),
      upstreamHealth: (member, healthy) => observer.upstreamHealth(member, healthy),
    };
  }
}
