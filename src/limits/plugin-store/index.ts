import { type Clock, systemClock } from "../../runtime/clock.ts";
import type { RedisLink } from "../redis-link.ts";
import { RedisPluginStore } from "./redis-store.ts";
import { type Capacity, SharedStore } from "./shared-store.ts";
import { BLOCK_BYTES, type PluginStore } from "./store.ts";

/** 128 MiB for up to 256 plugins. */
const CAPACITY: Capacity = { shelves: 256, buckets: 2 ** 14, blocks: 2 ** 27 / BLOCK_BYTES };

export interface PluginStoreOptions {
  /** From `createStoreMemory`. */
  readonly memory: SharedArrayBuffer;
  /** From 0. A worker that replaces another takes its number, after `releaseStoreWorker`. */
  readonly worker: number;
  /** That of the limits, if there is a Redis. */
  readonly link?: RedisLink | undefined;
  readonly clock: Clock;
}

/** The store of one gateway, made once and passed to each worker. Pages become resident only when used. */
export function createStoreMemory(): SharedArrayBuffer {
  return SharedStore.allocate(CAPACITY);
}

export function openPluginStore({ memory, worker, link, clock }: PluginStoreOptions): PluginStore {
  const local = new SharedStore(memory, worker, clock);
  return link === undefined ? local : new RedisPluginStore(local, link);
}

/** Frees the lock of a worker that has stopped. True if it stopped in the middle of a write, which empties the store. */
export function releaseStoreWorker(memory: SharedArrayBuffer, worker: number): boolean {
  return new SharedStore(memory, worker, systemClock).recover();
}

/** A store that shares nothing, for `explain` and `test`. It is made when it is first used. */
export function createLocalPluginStore(clock: Clock): PluginStore {
  let store: PluginStore | undefined;
  return {
    run(shelf, command) {
      store ??= new SharedStore(createStoreMemory(), 0, clock);
      return store.run(shelf, command);
    },
  };
}
