/** Cluster and Sentinel, which Bun's client lacks. This file is loaded only for their URLs. */
import { Cluster, Redis } from "ioredis";
import type { RedisClient } from "./redis-client.ts";
import type { RedisGroup } from "./redis-url.ts";

/** For each seed, so that a silent one leaves time for the next. */
const SEED_MS = 700;
const never = (): null => null;

function connect(group: RedisGroup): Cluster | Redis {
  const { username, password, sentinelUsername, sentinelPassword } = group;
  const tls = group.tls ? { rejectUnauthorized: true } : undefined;
  // Each attempt of the link's starts at another seed.
  const start = Math.floor(Math.random() * group.seeds.length);
  const seeds = [...group.seeds.slice(start), ...group.seeds.slice(0, start)];
  const each = { username, password, tls, connectTimeout: SEED_MS, autoResendUnfulfilledCommands: false };
  if (group.kind === "cluster") {
    return new Cluster(seeds, {
      redisOptions: each,
      clusterRetryStrategy: never,
      slotsRefreshTimeout: SEED_MS,
      // A redirected command has not been carried out, and is followed. One whose connection was lost may have been.
      retryDelayOnFailover: 0,
      retryDelayOnClusterDown: 0,
      // Names are kept, since certificates have them.
      dnsLookup: (name, done) => done(null, name),
    });
  }
  return new Redis({
    ...each,
    sentinels: seeds,
    name: group.name,
    db: group.database,
    sentinelUsername,
    sentinelPassword,
    sentinelTLS: tls,
    enableTLSForSentinelMode: group.tls,
    sentinelCommandTimeout: SEED_MS,
    // It leaves a primary as soon as the Sentinels replace it, although that may take writes for some seconds more.
    failoverDetector: true,
    retryStrategy: never,
    sentinelRetryStrategy: never,
  });
}

export class GroupClient implements RedisClient {
  onclose: RedisClient["onclose"] = null;
  private readonly redis: Cluster | Redis;
  /** A command that fails with its connection says only that it is closed. */
  private cause: Error | undefined;

  constructor(private readonly group: RedisGroup) {
    this.redis = connect(group);
    const note = (error: Error & { lastNodeError?: Error }): void => {
      this.cause = error.lastNodeError ?? error;
    };
    this.redis.on("error", note).on("node error", note);
    this.redis.on("end", () => this.onclose?.(this.closed()));
  }

  send(command: string, args: string[]): Promise<unknown> {
    return this.redis.call(command.toLowerCase(), args).catch((error: Error) => {
      throw error.name === "ReplyError" ? error : this.closed(error);
    });
  }

  get primaries(): number {
    return this.redis instanceof Cluster ? this.redis.nodes("master").length : 1;
  }

  close(): void {
    this.redis.disconnect();
  }

  private closed(error?: Error): Error {
    const { message = "the connection was closed" } = this.cause ?? error ?? {};
    // ioredis says no more than that of a handshake that failed.
    const hint = this.group.tls && message.endsWith("is closed.") ? " Is its certificate trusted?" : "";
    return Object.assign(new Error(message + hint), { code: "ERR_REDIS_CONNECTION_CLOSED" });
  }
}
