import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import { meters } from "../runtime/meters.ts";
import { type Resolver, resolveName } from "../runtime/resolve.ts";
import { clientAt, type RedisClient } from "./redis-client.ts";
import { COUNT, type Script } from "./redis-scripts.ts";
import { groupIn, hostOf, nameIn, withoutPassword } from "./redis-url.ts";

/** The result of a call that Redis did not answer. It may have been carried out all the same. */
export const UNANSWERED = Symbol("unanswered");

/** A call is given up after this many ticks. A stall of our own counts as one tick, so Redis is not blamed for it. */
const TICKS = 5;
const TICK_MS = 100;
const CONNECT_MS = 3000;
const RETRY_MS = 1000;
/** So often, a connection that has been idle is used, and its name is looked up again. */
export const HEARTBEAT_MS = 2000;
/** A connection that is lost after this long is replaced without a word. Sooner, and Redis counts as down. */
const SETTLED_MS = 900;
/** With this many keys for each of a Cluster's primaries, the odds of missing one are under one in 100,000. */
const PROBES_A_PRIMARY = 12;

export interface LinkOptions {
  readonly url: string;
  readonly clock: Clock;
  readonly log: Log;
  /** See `LimitMemory.redisDown`. */
  readonly down: Int32Array;
  readonly resolve?: Resolver | undefined;
}

interface Call {
  readonly tick: number;
  readonly start: (client: RedisClient) => Promise<unknown>;
  readonly reply: Promise<unknown>;
  readonly settle: (reply: unknown) => void;
}

/** Always admitted, and so always writes: a Redis that is read-only, full or forbids scripts does not count as up. */
function tryWriting(client: RedisClient, tag: number): Promise<unknown> {
  const keys = [`sluice:probe:{${tag}}`, `sluice:probe-slots:{${tag}}`];
  return client.send("EVAL", [COUNT.source, "2", ...keys, "1", "1e9", "1e9", "probe", "1"]);
}

/** As opposed to a command's error, which a new connection would meet too. READONLY is a primary that has stepped down. */
function isOfConnection(cause: unknown): boolean {
  const { code = "", message = "" } = (cause ?? {}) as NodeJS.ErrnoException;
  return code.includes("CONNECTION") || message.startsWith("READONLY");
}

/** A connection to Redis whose calls neither hang nor reject, and which is made again for as long as it takes. */
export class RedisLink {
  /** True from the start, so that the first requests wait for the first connection and are counted with the rest. */
  up = true;
  /** In a Cluster, all the keys of one call must have the same hash tag. */
  readonly isCluster: boolean;
  private client: RedisClient | undefined;
  /** Of the name in the URL, if it has one. */
  private address: string | undefined;
  /** When `client` passed the probe. Until then, calls wait. */
  private readyAt: number | undefined;
  /** Counts the attempts to connect, so that one that was given up does nothing further. */
  private attempt = 0;
  private idle = true;
  /** Oldest first. */
  private readonly calls = new Set<Call>();
  private tick = 0;
  private stopTicking: (() => void) | undefined;
  /** Cancels the deadline of the attempt to connect, the wait for the next attempt, or the next heartbeat. */
  private stopTimer: (() => void) | undefined;

  constructor(
    private readonly options: LinkOptions,
    private readonly onReconnect: () => void,
  ) {
    this.isCluster = groupIn(options.url)?.kind === "cluster";
    this.setUp(true);
    this.connect();
  }

  send(command: string, args: string[]): Promise<unknown> {
    return this.call((client) => client.send(command, args));
  }

  run(script: Script, keys: readonly string[], values: readonly string[]): Promise<unknown> {
    const args = [String(keys.length), ...keys, ...values];
    return this.call((client) =>
      client.send("EVALSHA", [script.sha, ...args]).catch((error: Error) => {
        if (!error.message.startsWith("NOSCRIPT") || client !== this.client) throw error;
        return client.send("EVAL", [script.source, ...args]);
      }),
    );
  }

  /** Resolves once the calls made so far have been answered, or given up. */
  async finishCalls(): Promise<void> {
    await Promise.all(this.calls.values().map((call) => call.reply));
  }

  close(): void {
    this.up = false;
    this.disconnect();
  }

  private disconnect(): void {
    const { client } = this;
    this.attempt++;
    this.client = this.readyAt = undefined;
    this.stopTimer?.();
    this.stopTicking?.();
    this.stopTicking = undefined;
    client?.close();
    for (const call of this.calls) call.settle(UNANSWERED);
    this.calls.clear();
  }

  private call(start: Call["start"]): Promise<unknown> {
    if (!this.up) return Promise.resolve(UNANSWERED);
    const { promise: reply, resolve: settle } = Promise.withResolvers();
    const call = { tick: this.tick, start, reply, settle };
    this.calls.add(call);
    this.watch();
    if (this.readyAt !== undefined) this.dispatch(call, this.client as RedisClient);
    return reply;
  }

  private dispatch(call: Call, client: RedisClient): void {
    this.idle = false;
    call.start(client).then(
      (reply) => {
        this.calls.delete(call);
        call.settle(reply);
      },
      (error) => this.lost(client, error),
    );
  }

  private watch(): void {
    this.stopTicking ??= this.options.clock.after(TICK_MS, () => {
      this.stopTicking = undefined;
      this.tick++;
      const [oldest] = this.calls;
      if (oldest === undefined) return;
      if (this.tick - oldest.tick < TICKS) this.watch();
      else this.fail(`no reply in ${TICKS * TICK_MS} ms`);
    });
  }

  private async connect(): Promise<void> {
    const { url, clock, resolve = resolveName } = this.options;
    const attempt = ++this.attempt;
    const name = nameIn(url);
    let cause: unknown = "its name has no address";
    this.stopTimer = clock.after(CONNECT_MS, () => this.fail("could not connect in time"));
    try {
      const found = name === undefined ? [undefined] : await resolve(name).catch((error) => this.lastKnown(error));
      const open = await this.opener();
      // The last one tried comes last, in case it was silent.
      const next = found.indexOf(this.address as never) + 1;
      for (const address of [...found.slice(next), ...found.slice(0, next)]) {
        if (attempt !== this.attempt) return;
        this.address = address;
        cause = await this.probe(open(address));
        if (cause === undefined) break;
      }
    } catch (error) {
      cause = error;
    }
    if (attempt !== this.attempt) return;
    if (cause === undefined) this.ready(this.client as RedisClient);
    else this.fail(cause);
  }

  private lastKnown(error: unknown): string[] {
    if (this.address === undefined) throw error;
    return [this.address];
  }

  private async opener(): Promise<(address: string | undefined) => RedisClient> {
    const { url } = this.options;
    const group = groupIn(url);
    if (group === undefined) return (address) => clientAt(url, address);
    const { GroupClient } = await import("./redis-group-client.ts");
    return () => new GroupClient(group);
  }

  /** Resolves to what is wrong with `client`, if anything. */
  private async probe(client: RedisClient): Promise<unknown> {
    this.client?.close();
    this.client = client;
    client.onclose = (error) => this.lost(client, error);
    try {
      await tryWriting(client, 0);
      const { primaries = 1 } = client;
      const length = primaries > 1 ? primaries * PROBES_A_PRIMARY : 0;
      await Promise.all(Array.from({ length }, (_, tag) => tryWriting(client, tag)));
      return undefined;
    } catch (error) {
      return error;
    }
  }

  private ready(client: RedisClient): void {
    const { url, clock, log, down } = this.options;
    this.stopTimer?.();
    this.readyAt = clock.now();
    this.keepBeating(client);
    for (const call of this.calls) this.dispatch(call, client);
    const wasUp = this.up;
    this.setUp(true);
    this.onReconnect();
    if (!wasUp && Atomics.exchange(down, 0, 0) === 1)
      log.info("Redis is back: limits are shared again", { redis: hostOf(url) });
  }

  /** Keeps Redis's `timeout` from closing the connection, finds an outage without traffic, and follows DNS. */
  private keepBeating(client: RedisClient): void {
    const { url, clock, resolve = resolveName } = this.options;
    this.stopTimer = clock.after(HEARTBEAT_MS, async () => {
      this.keepBeating(client);
      if (this.idle) void this.send("PING", []);
      this.idle = true;
      const name = nameIn(url);
      const found = name === undefined ? [] : await resolve(name).catch((): string[] => []);
      if (client === this.client && found.length > 0 && !found.includes(this.address as string)) this.reconnect();
    });
  }

  /** An idle timeout, a proxy's restart or a failover ends a connection. It is an outage only if the next one fails. */
  private lost(client: RedisClient, cause: unknown): void {
    if (client !== this.client || this.readyAt === undefined) return;
    if (isOfConnection(cause) && this.options.clock.now() - this.readyAt >= SETTLED_MS) this.reconnect();
    else this.fail(cause);
  }

  private reconnect(): void {
    this.disconnect();
    void this.connect();
  }

  private fail(cause: unknown): void {
    const { url, clock, log, down } = this.options;
    if (this.up && Atomics.exchange(down, 0, 1) === 0) {
      const fields = { redis: hostOf(url), error: withoutPassword(cause, url) };
      log.warn("Redis is unavailable: limits count on this machine alone until it is back", fields);
    }
    this.setUp(false);
    this.disconnect();
    this.stopTimer = clock.after(RETRY_MS, () => this.connect());
  }

  private setUp(up: boolean): void {
    this.up = up;
    meters.redisDown.set(up ? 0 : 1);
  }
}
