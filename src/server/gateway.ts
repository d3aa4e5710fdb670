import type { Snapshot } from "../config/snapshot.ts";
import { createApp } from "../listener/app.ts";
import type { ListenSocket } from "../listener/bind.ts";
import { Listeners } from "../listener/listeners.ts";
import { startFlow } from "../pipeline/flow.ts";
import type { Observer, Services } from "../policy/services.ts";
import { totals } from "../runtime/budget.ts";
import { countRequest } from "../runtime/garbage.ts";
import { meters } from "../runtime/meters.ts";
import { Upstreams } from "../upstream/upstreams.ts";

/** Lets the requests that were cut reach the access log. */
const SETTLE_MS = 20;

/** One worker's proxy: its listeners, its upstream pools, and the configuration that new requests run under. */
export class Gateway {
  private readonly services: Services;
  private readonly upstreams: Upstreams;
  private readonly listeners: Listeners;
  private inProgress = 0;

  constructor(
    private snapshot: Snapshot,
    services: Omit<Services, "upstreams">,
  ) {
    const { observer, log, clock } = services;
    this.upstreams = new Upstreams(clock, ({ address, healthy }) => observer.upstreamHealth(address.origin, healthy), {
      log,
    });
    this.services = { ...services, upstreams: this.upstreams, observer: this.counting(observer) };
    const app = createApp((incoming, client) => {
      meters.requestsInFlight.set(++this.inProgress);
      startFlow(this.snapshot, this.services, incoming, client);
    });
    this.listeners = new Listeners(app, log);
    this.prepare(snapshot)();
  }

  /** Returns the descriptor of each socket. Rejects with an Error fit for the operator. */
  async listen(sockets: readonly ListenSocket[]): Promise<number[]> {
    try {
      return this.listeners.open(sockets);
    } catch (error) {
      await this.drain(0, { handedOver: false });
      throw error;
    }
  }

  /** Throws if `snapshot` cannot be served. Nothing changes until the function that it returns is called. */
  prepare(snapshot: Snapshot): () => void {
    const configureListeners = this.listeners.prepare(snapshot);
    return () => {
      configureListeners();
      this.swap(snapshot);
    };
  }

  /** New requests run under `snapshot`; those in progress finish under their own. */
  private swap(snapshot: Snapshot): void {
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
    await this.listeners.drain(ms, handedOver);
    if (this.inProgress > 0) this.services.log.warn("cutting requests at drain_timeout", { requests: this.inProgress });
    this.listeners.close();
    await this.services.background.finish(deadline - clock.now());
    this.upstreams.configure([]);
    await Bun.sleep(SETTLE_MS);
  }

  private counting(observer: Observer): Observer {
    return {
      finished: (exchange) => {
        meters.requestsInFlight.set(--this.inProgress);
        countRequest(this.inProgress);
        observer.finished(exchange);
      },
      queued: (api, change) => observer.queued(api, change),
      pluginRan: (plugin, ms) => observer.pluginRan(plugin, ms),
      upstreamHealth: (member, healthy) => observer.upstreamHealth(member, healthy),
    };
  }
}
