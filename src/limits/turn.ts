import type { Clock } from "../runtime/clock.ts";
import { DelayQueue } from "./delay-queue.ts";

/** What waiting needs of an exchange. */
interface Waiting<Api> {
  readonly api: Api;
  readonly services: { readonly clock: Clock; readonly observer: { queued(api: Api, change: 1 | -1): void } };
  onEnd(cleanup: () => void): void;
}

/** One for all APIs. A worker has one clock, but `sluice test` gives each case its own. */
const queues = new WeakMap<Clock, DelayQueue>();

/** Holds a request for `ms`, counted as queued. False if it ends first. */
export function waitForTurn<Api>(exchange: Waiting<Api>, ms: number): Promise<boolean> {
  const { clock, observer } = exchange.services;
  const queue = queues.getOrInsertComputed(clock, () => new DelayQueue(clock));
  observer.queued(exchange.api, 1);
  return new Promise((resolve) => {
    const leave = (reached: boolean): void => {
      observer.queued(exchange.api, -1);
      resolve(reached);
    };
    const waiter = queue.add(ms, () => leave(true));
    exchange.onEnd(() => {
      if (queue.cancel(waiter)) leave(false);
    });
  });
}
