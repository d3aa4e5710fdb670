import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import { type Resolver, resolveName } from "../runtime/resolve.ts";
import type { FetchReply, FetchRequest, ReplyReceiver, UpstreamCall, UpstreamClient, UpstreamRequest } from "./call.ts";
import { Fetcher } from "./fetch.ts";
import { Group } from "./group.ts";
import { type Check, checkOf } from "./health-check.ts";
import { HttpCall } from "./http-call.ts";
import { Logins } from "./logins.ts";
import { RetryBudget } from "./retry-budget.ts";
import { isRepeatable, RetryingCall } from "./retrying-call.ts";
import { Server, type Shared } from "./server.ts";
import type { CallSettings, HealthSettings, UpstreamSettings } from "./settings.ts";

/** What an API says about upstreams. */
export interface UpstreamUse {
  readonly upstream: UpstreamSettings | undefined;
  readonly plan: { readonly forward: CallSettings; readonly health: HealthSettings | undefined };
  readonly endpoint?: { readonly hosts: readonly string[] };
  /** Their stages may send a request elsewhere. */
  readonly policies?: readonly { readonly behaviour: object & { readonly upstreams?: readonly UpstreamSettings[] } }[];
}

interface Configured {
  readonly servers: readonly Server[];
  readonly group: Group;
  readonly budget: RetryBudget;
}

/** One worker's upstream servers, with their pools and health checks. They carry on across a reload. */
export class Upstreams implements UpstreamClient {
  private servers = new Map<string, Server>();
  /** Weak, so that requests still under an old configuration keep their group. */
  private readonly configured = new WeakMap<UpstreamSettings, Configured>();
  private readonly shared: Shared;
  private readonly fetcher: Fetcher;

  constructor(
    clock: Clock,
    /** A server has lost its last healthy member, or has one again. */
    private readonly onHealthChange: (server: Server) => void,
    { log, resolve = resolveName }: { log: Log; resolve?: Resolver },
  ) {
    this.shared = { clock, log, resolve, logins: new Logins(), idle: 0, version: 0, closeIdle: () => this.closeIdle() };
    this.fetcher = new Fetcher(this.shared);
  }

  /** Takes on a configuration's upstreams, and returns their servers. */
  configure(uses: readonly UpstreamUse[]): Server[] {
    const before = this.servers;
    this.servers = new Map();
    const named = uses.flatMap(({ upstream, policies = [] }) => [
      upstream,
      ...policies.flatMap(({ behaviour }) => behaviour.upstreams ?? []),
    ]);
    for (const upstream of new Set(named)) if (upstream !== undefined) this.add(upstream, before);
    const checks = new Map([...this.servers.values()].map((server) => [server, new Map<string, Check>()]));
    for (const { upstream, plan, endpoint } of uses) {
      const check = checkOf(plan.health, plan.forward, endpoint?.hosts);
      if (check === undefined || upstream === undefined) continue;
      for (const server of this.find(upstream).servers) checks.get(server)?.set(check.key, check);
    }
    for (const [server, wanted] of checks) server.setChecks([...wanted.values()]);
    for (const [key, server] of before) if (!this.servers.has(key)) server.retire();
    return [...this.servers.values()];
  }

  send(request: UpstreamRequest, receiver: ReplyReceiver): UpstreamCall {
    const { group, budget } = this.find(request.upstream);
    const { retry } = request;
    if (retry === undefined || !isRepeatable(request)) return new HttpCall(group, request, receiver);
    return new RetryingCall(group, budget, request, retry, receiver);
  }

  fetch(request: FetchRequest): Promise<FetchReply> {
    return this.fetcher.fetch(request);
  }

  /** Closes every idle connection, for when descriptors have run out. False if there was none. */
  closeIdle(): boolean {
    const { idle, logins } = this.shared;
    if (idle + logins.size === 0) return false;
    logins.close();
    for (const { members } of [...this.servers.values(), ...this.fetcher.servers]) {
      for (const { pool } of members) pool.close();
    }
    return true;
  }

  private add(upstream: UpstreamSettings, before: ReadonlyMap<string, Server>): void {
    const { shared } = this;
    const listed = upstream.members.map((address) => {
      // A connection that was verified one way, or made in one name, serves no upstream that asks for another.
      const tls = address.tls ? [upstream.ca, upstream.cert, upstream.key, upstream.name] : [];
      const key = JSON.stringify([address.origin, ...tls]);
      const server =
        this.servers.get(key) ?? before.get(key) ?? new Server(address, upstream, shared, this.onHealthChange);
      this.servers.set(key, server);
      return { address, server };
    });
    const origins = upstream.members.map(({ origin }) => origin).join(" ");
    const warn = (): void => shared.log.warn("retries are failing too, so few more are made", { upstream: origins });
    const servers = listed.map(({ server }) => server);
    this.configured.set(upstream, { servers, group: new Group(listed, shared), budget: new RetryBudget(warn) });
  }

  private find(upstream: UpstreamSettings): Configured {
    const configured = this.configured.get(upstream);
    if (configured === undefined) throw new Error("this upstream was never configured");
    return configured;
  }
}
