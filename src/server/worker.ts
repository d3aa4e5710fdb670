import type { Snapshot } from "../config/snapshot.ts";
import { openLimitStore } from "../limits/index.ts";
import { openPluginStore } from "../limits/plugin-store/index.ts";
import { openQuotaStore } from "../limits/quota/index.ts";
import type { QuotaStore } from "../limits/quota/store.ts";
import type { LimitStore } from "../limits/store.ts";
import type { ListenSocket } from "../listener/bind.ts";
import { AccessLog } from "../log/access-log.ts";
import type { DiagnosticLog } from "../log/diagnostic-log.ts";
import type { LogSink } from "../log/output.ts";
import { ShortageLog } from "../log/shortages.ts";
import { openMetrics } from "../metrics/index.ts";
import type { Observer } from "../policy/services.ts";
import { Background } from "../runtime/background.ts";
import { joinBudget } from "../runtime/budget.ts";
import { systemClock } from "../runtime/clock.ts";
import { Turns } from "../runtime/turns.ts";
import { Gateway } from "./gateway.ts";
import type { SharedMemory } from "./memory.ts";
import type { OpenSocket } from "./ports.ts";
import type { Drain } from "./workers.ts";

export interface WorkerSetup {
  /** Counted from 0. */
  readonly index: number;
  readonly memory: SharedMemory;
  readonly log: DiagnosticLog;
  readonly sink: LogSink;
}

/**
 * The collector does not see how large the old configuration's plugins have grown, and would keep them for long. By this
 * time, most requests that began under it have ended.
 */
const COLLECT_AFTER_SWAP_MS = 3000;

/** One thread's gateway, with the services that outlive its reloads. */
export class GatewayWorker {
  private readonly gateway: Gateway;
  private readonly limits: LimitStore;
  private readonly quotas: QuotaStore;
  private readonly accessLog: AccessLog;
  private readonly log: DiagnosticLog;
  private logsAccess = false;
  private collection: Timer | undefined = undefined;

  constructor(snapshot: Snapshot, { index, memory, log, sink }: WorkerSetup) {
    joinBudget(memory.budget, index);
    this.log = log;
    this.accessLog = new AccessLog((text, lines) => sink.write("access", text, lines));
    this.configureLogs(snapshot);
    const clock = systemClock;
    this.limits = openLimitStore({ memory: memory.limits, worker: index, redis: snapshot.gateway.redis, clock, log });
    const observer = this.alsoLogging(openMetrics(memory.metrics, index));
    const store = openPluginStore({ memory: memory.store, worker: index, link: this.limits.link, clock });
    this.quotas = openQuotaStore({ memory: memory.quotas, worker: index, link: this.limits.link, clock });
    const [background, turns] = [new Background(), new Turns()];
    this.gateway = new Gateway(snapshot, {
      clock,
      limits: this.limits,
      quotas: this.quotas,
      store,
      background,
      turns,

      log,
      observer,
    });
  }

  async listen(sockets: readonly ListenSocket[]): Promise<OpenSocket[]> {
    const fds = await this.gateway.listen(sockets);
    return sockets.map(({ address }, index) => ({ address, fd: fds[index] as number }));
  }

  /** Throws if it cannot serve `snapshot`. Nothing changes until the function that it returns is called. */
  prepare(snapshot: Snapshot): () => void {
    const commit = this.gateway.prepare(snapshot);
    return () => {
      commit();
      clearTimeout(this.collection);
      this.collection = setTimeout(() => Bun.gc(true), COLLECT_AFTER_SWAP_MS).unref();
      this.configureLogs(snapshot);
    };
  }

  async stop({ ms, handedOver }: Drain): Promise<void> {
    await this.gateway.drain(ms, { handedOver });
    this.accessLog.flush();
    await this.quotas.close();
    await this.limits.close();
  }

  private configureLogs(snapshot: Snapshot): void {
    this.log.redact = (text) => snapshot.redact(text);
    this.logsAccess = snapshot.gateway.accessLog !== "off";
    this.accessLog.flush();
  }

  private alsoLogging(metrics: Observer): Observer {
    const shortages = new ShortageLog(this.log, systemClock);
    return {
      finished: (exchange) => {
        metrics.finished(exchange);
        if (this.logsAccess) this.accessLog.add(exchange);
        const bound = exchange.fault?.extras.bound;
        if (bound !== undefined) shortages.add(bound, exchange);
      },
      queued: (api, change) => metrics.queued(api, change),
      pluginRan: (plugin, ms) => metrics.pluginRan(plugin, ms),
      upstreamHealth: (member, healthy) => metrics.upstreamHealth(member, healthy),
    };
  }
}
