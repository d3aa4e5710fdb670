import { unescape as unescapeUrl } from "node:querystring";
import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import { COUNT, type Script } from "./redis-scripts.ts";

/** The result of a call that Redis did not answer. It may have been carried out all the same. */
export const UNANSWERED = Symbol("unanswered");

/** A call is given up after this many ticks. A stall of our own counts as one tick, so Redis is not blamed for it. */
const TICKS = 5;
const TICK_MS = 100;
const CONNECT_MS = 3000;
const RETRY_MS = 1000;
/** Always admitted, and so always writes: a Redis that is read-only, full or forbids scripts does not count as up. */
const PROBE = ["2", "sluice:probe", "sluice:probe-slots", "1", "1e9", "1e9", "probe", "1"];

export interface LinkOptions {
  readonly url: string;
  readonly clock: Clock;
  readonly log: Log;
  /** See `LimitMemory.redisDown`. */
  readonly down: Int32Array;
}

interface Call {
  readonly tick: number;
  readonly settle: (reply: unknown) => void;
}

/** A connection to Redis whose calls neither hang nor reject, and which is made again for as long as it takes. */
export class RedisLink {
  /** True from the start, so that the first requests wait for the first connection and are counted with the rest. */
  up = true;
  private client: Bun.RedisClient | undefined;
  /** Oldest first. */
  private readonly calls = new Set<Call>();
  private tick = 0;
  private stopTicking: (() => void) | undefined;
  /** Cancels the deadline of the attempt to connect, or the wait for the next attempt. */
  private stopConnecting: (() => void) | undefined;

  constructor(
    private readonly options: LinkOptions,
    private readonly onRecovery: () => void,
  ) {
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

  /** Redis answers in order, so one more call ends after all the others. */
  async finishCalls(): Promise<void> {
    if (this.calls.size > 0) await this.send("PING", []);
  }

  close(): void {
    const { client } = this;
    this.up = false;
    this.client = undefined;
    this.stopConnecting?.();
    this.stopTicking?.();
    this.stopTicking = undefined;
    client?.close();
    for (const call of this.calls) call.settle(UNANSWERED);
    this.calls.clear();
  }

  private call(start: (client: Bun.RedisClient) => Promise<unknown>): Promise<unknown> {
    const { client } = this;
    if (!this.up || client === undefined) return Promise.resolve(UNANSWERED);
    return new Promise((settle) => {
      const call = { tick: this.tick, settle };
      this.calls.add(call);
      this.watch();
      start(client).then(
        (reply) => {
          this.calls.delete(call);
          settle(reply);
        },
        (error) => this.fail(client, error),
      );
    });
  }

  private watch(): void {
    this.stopTicking ??= this.options.clock.after(TICK_MS, () => {
      this.stopTicking = undefined;
      this.tick++;
      const [oldest] = this.calls;
      if (oldest === undefined) return;
      if (this.tick - oldest.tick < TICKS) this.watch();
      else this.fail(this.client, `no reply in ${TICKS * TICK_MS} ms`);
    });
  }

  private async connect(): Promise<void> {
    let client: Bun.RedisClient | undefined;
    try {
      // Bun's own reconnection gives up in the end, and would send again commands that have been counted already.
      client = new Bun.RedisClient(this.options.url, { autoReconnect: false });
      this.client = client;
      client.onclose = (error) => this.fail(client, error);
      this.stopConnecting = this.options.clock.after(CONNECT_MS, () => this.fail(client, "could not connect in time"));
      await client.send("EVAL", [COUNT.source, ...PROBE]);
    } catch (error) {
      return this.fail(client, error);
    }
    if (client !== this.client) return;
    this.stopConnecting();
    if (this.up) return;
    this.up = true;
    this.onRecovery();
    if (Atomics.exchange(this.options.down, 0, 0) === 1) {
      this.options.log.info("Redis is back: limits are shared again", { redis: hostOf(this.options.url) });
    }
  }

  private fail(client: Bun.RedisClient | undefined, cause: unknown): void {
    if (client !== this.client) return;
    const { url, clock, log, down } = this.options;
    if (this.up && Atomics.exchange(down, 0, 1) === 0) {
      const fields = { redis: hostOf(url), error: withoutPassword(cause, url) };
      log.warn("Redis is unavailable: limits count on this machine alone until it is back", fields);
    }
    this.close();
    this.stopConnecting = clock.after(RETRY_MS, () => this.connect());
  }
}

function hostOf(url: string): string {
  const parsed = URL.parse(url);
  // With an unescaped "/", "?" or "#" in the password, a part of it can be taken for the port.
  if (parsed === null || `${parsed.pathname}${parsed.search}${parsed.hash}`.includes("@")) return "(a malformed URL)";
  return parsed.host || parsed.pathname;
}

function withoutPassword(cause: unknown, url: string): string {
  // A server that does not know HELLO repeats the command's arguments, and the password is one of them.
  let message = (cause instanceof Error ? cause.message : String(cause)).replace(/,? with args beginning.*/s, "");
  const written = /\/\/(?:[^:]*:)?(.+)@/s.exec(url)?.[1];
  if (written !== undefined) {
    for (const password of [written, unescapeUrl(written)]) message = message.replaceAll(password, "***");
  }
  return message;
}
