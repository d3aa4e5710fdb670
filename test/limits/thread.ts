// A real thread that runs the tasks below. This file is both ends.
import { once } from "node:events";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { openLimitStore } from "../../src/limits/index.ts";
import { systemClock } from "../../src/runtime/clock.ts";

export function startThread(data = {}) {
  const worker = new Worker(import.meta.path, { workerData: data });
  return {
    async call(task, ...args) {
      worker.postMessage([task, args]);
      return (await once(worker, "message"))[0];
    },
    stop: () => worker.terminate(),
    [Symbol.asyncDispose]: () => worker.terminate(),
  };
}

if (!isMainThread) {
  const store = workerData.memory && openLimitStore({ ...workerData, clock: systemClock });
  const times = (count, attempt) => {
    let admitted = 0;
    for (let i = 0; i < count; i++) if (attempt(i) >= 0) admitted++;
    return admitted;
  };
  const tasks = {
    now: () => systemClock.now(),
    reserve: (count, pace) => times(count, () => store.reserve("api", pace)),
    admit: (count, clients, limits) => times(count, (i) => store.admit("api", clients[i % clients.length], limits)),
    /** Takes and frees slots, and returns the most that were held at once, by the tally in `inside`. */
    churn(count, limits, inside) {
      let most = 0;
      for (let i = 0; i < count; i++) {
        const ticket = store.admit("api", "192.0.2.1", limits);
        if (ticket < 0) continue;
        most = Math.max(most, Atomics.add(inside, 0, 1) + 1);
        Atomics.sub(inside, 0, 1);
        store.release(ticket);
      }
      return most;
    },
    /** Stops for good in the middle of a decision, where the row is locked. */
    hangInLock() {
      const pace = {
        get intervalMs() {
          parentPort.postMessage("locked");
          for (;;) Bun.sleepSync(5);
        },
      };
      store.admit("api", "192.0.2.1", { pace, slots: 0, ipv6Prefix: 64 });
    },
  };
  parentPort.on("message", ([task, args]) => parentPort.postMessage(tasks[task](...args)));
}
