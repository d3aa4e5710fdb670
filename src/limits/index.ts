import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";
import type { Resolver } from "../runtime/resolve.ts";
import { allocateMemory, GATEWAY_CAPACITY, viewMemory } from "./memory.ts";
import { MemoryStore } from "./memory-store.ts";
import { RedisStore } from "./redis-store.ts";
import type { LimitStore } from "./store.ts";

export interface StoreOptions {
  /** From `createLimitMemory`. */
  readonly memory: SharedArrayBuffer;
  /** From 0. A worker that replaces another takes its number, after `releaseWorker`. */
  readonly worker: number;
  /** The URL of the Redis through which machines share their counters. */
  readonly redis?: string | undefined;
  readonly clock: Clock;
  readonly log: Log;
  readonly resolve?: Resolver;
}

/** The counters of one gateway, made once and passed to each worker. Pages become resident only when used. */
export function createLimitMemory(workers: number): SharedArrayBuffer {
  return allocateMemory(workers, GATEWAY_CAPACITY);
}

export function openLimitStore({ memory, worker, redis, ...rest }: StoreOptions): LimitStore {
  const view = viewMemory(memory, worker);
  const local = new MemoryStore(view, rest.clock);
  return redis === undefined ? local : new RedisStore(local, { ...rest, url: redis, down: view.redisDown });
}

/** Frees the slots and locks of a worker that has stopped. Those that it held in Redis end with their leases. */
export function releaseWorker(memory: SharedArrayBuffer, worker: number): void {
  const { clients, apis } = viewMemory(memory, worker);
  clients.releaseAll();
  apis.releaseAll();
}

/** A small store that shares nothing, for `explain` and `test`. */
export function createLocalStore(clock: Clock): LimitStore {
  return new MemoryStore(viewMemory(allocateMemory(1, { clientRows: 256, apiRows: 256 }), 0), clock);
}
