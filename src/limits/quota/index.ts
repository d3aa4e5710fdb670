import type { Clock } from "../../runtime/clock.ts";
import type { RedisLink } from "../redis-link.ts";
import { LocalQuotaStore } from "./local-store.ts";
import { RedisQuotaStore } from "./redis-store.ts";
import type { QuotaStore } from "./store.ts";
import { CountTable, createQuotaMemory } from "./table.ts";

export { createQuotaMemory };

/** The lock's holders. The workers follow these. */
export const [LEDGER_HOLDER, ADMIN_HOLDER] = [1, 2];
const holderOf = (worker: number): number => ADMIN_HOLDER + 1 + worker;

export interface QuotaStoreOptions {
  /** From `createQuotaMemory`. */
  readonly memory: SharedArrayBuffer;
  /** From 0. A worker that replaces another takes its number, after `releaseQuotaWorker`. */
  readonly worker: number;
  /** That of the limits, if there is a Redis. */
  readonly link?: RedisLink | undefined;
  readonly clock: Clock;
}

export function openQuotaStore({ memory, worker, link, clock }: QuotaStoreOptions): QuotaStore {
  const table = new CountTable(memory, holderOf(worker));
  return link === undefined ? new LocalQuotaStore(table, clock) : new RedisQuotaStore(table, link, clock);
}

/** Frees the lock of a worker that has stopped. */
export function releaseQuotaWorker(memory: SharedArrayBuffer, worker: number): void {
  new CountTable(memory, holderOf(worker)).unlock();
}

/** A store that shares and saves nothing, for `explain` and `test`. It is made when it is first used. */
export function createLocalQuotaStore(clock: Clock): QuotaStore {
  let store: QuotaStore | undefined;
  return {
    take(charges) {
      store ??= openQuotaStore({ memory: createQuotaMemory(), worker: 0, clock });
      return store.take(charges);
    },
    close() {},
  };
}
