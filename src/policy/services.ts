import type { PluginStore } from "../limits/plugin-store/store.ts";
import type { QuotaStore } from "../limits/quota/store.ts";
import type { LimitStore } from "../limits/store.ts";
import type { Background } from "../runtime/background.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import type { Turns } from "../runtime/turns.ts";
import type { UpstreamClient } from "../upstream/call.ts";
import type { Scope } from "./api.ts";
import type { Exchange } from "./exchange.ts";

/** Told of what happens, for the access log and the metrics. */
export interface Observer {
  /** Called once for every request, however it ended. */
  finished(exchange: Exchange): void;
  /** A request entered (1) or left (-1) an API's load queue. */
  queued(api: Scope, change: 1 | -1): void;
  /** One hook call of a plugin took this much CPU time. */
  pluginRan(plugin: string, ms: number): void;
  /** A member of an upstream, such as `http://10.0.0.5:3000`, was first configured or changed state. */
  upstreamHealth(member: string, healthy: boolean): void;
}

/** What outlives a reload. `explain` and `test` run the same pipeline on stand-ins that contact nothing. */
export interface Services {
  readonly clock: Clock;
  readonly limits: LimitStore;
  readonly quotas: QuotaStore;
  /** Behind `ctx.store`. */
  readonly store: PluginStore;
  readonly background: Background;
  /** Absent offline, where nothing else needs the thread. */
  readonly turns?: Turns;
  readonly upstreams: UpstreamClient;
  readonly log: Log;
  readonly observer: Observer;
}
