import { describe, expect, spyOn, test } from "bun:test";
import { createLimitMemory, createLocalStore, openLimitStore, releaseWorker } from "../../src/limits/index.ts";
import { allocateMemory } from "../../src/limits/memory.ts";
import { NO_SLOT } from "../../src/limits/store.ts";
import { SimulatedClock, systemClock } from "../../src/runtime/clock.ts";
import { startThread } from "./thread.ts";

const DATE = Date.UTC(2030, 0, 1);
const HOUR = 3_600_000;
const CLIENT = "192.0.2.1";
const pace = (intervalMs, burst = 0) => ({ intervalMs, burst });
const limits = (more) => ({ pace: undefined, slots: 0, ipv6Prefix: 64, ...more });
const nth = (i) => `10.${i >> 16}.${(i >> 8) & 255}.${i & 255}`;

function simulated(memory) {
  const clock = new SimulatedClock(DATE);
  return { clock, store: memory ? openLimitStore({ memory, worker: 0, clock }) : createLocalStore(clock) };
}

describe("a pace", () => {
  // Each step is [milliseconds to advance, pace, expected wait or negative refusal].
  const [slow, fast] = [pace(1000), pace(10)];
  const queue = pace(100, 2);
  // biome-ignore format: one case to a line
  test.each([
    ["spaces requests", [[0, slow, 0], [999, slow, -1], [1, slow, 0]]],
    ["charges nothing for a refusal", [[0, slow, 0], [400, slow, -600], [400, slow, -200], [200, slow, 0]]],
    ["saves nothing up while idle", [[0, slow, 0], [HOUR, slow, 0], [0, slow, -1000]]],
    ["gives out turns", [[0, queue, 0], [0, queue, 100], [50, queue, 150], [0, queue, -50], [50, queue, 200]]],
    ["applies a raised rate at once", [[0, slow, 0], [5, fast, -5], [5, fast, 0]]],
    ["applies a lowered rate at once", [[0, fast, 0], [10, slow, 0], [10, slow, -990]]],
    ["keeps its count across a change", [[0, fast, 0], [5, slow, -5]]],
    ["applies a raised burst at once", [[0, slow, 0], [0, pace(1000, 1), 1000], [0, pace(1000, 1), -1000]]],
    ["applies a lowered burst at once", [[0, queue, 0], [0, queue, 100], [0, pace(100, 1), -100]]],
    ["leaves no debt after lowering", [[0, queue, 0], [0, queue, 100], [200, pace(HOUR), 0], [0, pace(HOUR), -HOUR]]],
  ])("%s", (_, steps) => {
    const { clock, store } = simulated();
    const results = steps.map(([ms, current]) => {
      clock.advance(ms);
      return Math.round(store.reserve("api", current));
    });
    expect(results).toEqual(steps.map((step) => step[2]));
  });

  test.each([3, 7, 1001, 10_000, 300_000])("of %d a second delays nothing that keeps to it", (rate) => {
    const { clock, store } = simulated();
    const results = new Set();
    for (let i = 1; i <= 20_000; i++) {
      results.add(store.reserve("api", pace(1000 / rate)));
      clock.advance(DATE + (i * 1000) / rate - clock.now());
    }
    expect([...results]).toEqual([0]);
  });

  test.each([1500, 10_000, 70_000])("of %d a second passes exactly that under twice the load", (rate) => {
    const { clock, store } = simulated();
    let passed = 0;
    for (let i = 1; i <= 2 * rate; i++) {
      if (store.reserve("api", pace(1000 / rate, 5)) >= 0) passed++;
      clock.advance(DATE + (i * 500) / rate - clock.now());
    }
    expect(passed).toBe(rate + 5);
  });
});

describe("clients", () => {
  test.each([
    ["two IPv4 addresses", "192.0.2.1", "192.0.2.2", 0, false],
    ["one /64", "2001:db8:0:1::1", "2001:db8:0:1:ffff::2", 64, true],
    ["two /64s", "2001:db8:0:1::1", "2001:db8:0:2::1", 64, false],
    ["one /56", "2001:db8:0:1::1", "2001:db8:0:ff::1", 56, true],
    ["two /128s", "2001:db8::1", "2001:db8::2", 128, false],
    ["IPv4 and IPv6", "0.0.0.1", "::1", 128, false],
  ])("%s", (_, first, second, ipv6Prefix, shared) => {
    const { store } = simulated();
    const once = limits({ pace: pace(HOUR), ipv6Prefix });
    expect([store.admit("api", first, once), store.admit("api", second, once)]).toEqual([0, shared ? -HOUR : 0]);
  });

  test("each of 10,000 APIs has counters of its own", () => {
    const { store } = simulated(createLimitMemory(1));
    const round = () =>
      Array.from({ length: 10_000 }, (_, i) => [
        store.admit(`api ${i}`, CLIENT, limits({ pace: pace(HOUR) })),
        store.reserve(`api ${i}`, pace(HOUR)),
      ]).flat();
    expect([new Set(round()), new Set(round())]).toEqual([new Set([0]), new Set([-HOUR])]);
  });

  test("slots are freed one by one, under whatever limit now applies", () => {
    const { store } = simulated();
    const take = (slots) => store.admit("api", CLIENT, limits({ slots }));
    const tickets = [take(2), take(2)];
    expect(take(2)).toBe(NO_SLOT);
    tickets.push(take(3));
    expect(Math.min(...tickets)).toBeGreaterThanOrEqual(0);
    store.release(tickets[0]);
    expect(take(2)).toBe(NO_SLOT);
    store.release(tickets[1]);
    expect(take(2)).toBeGreaterThanOrEqual(0);
  });

  test("a refusal by one limit costs nothing of the other", () => {
    const { clock, store } = simulated();
    const take = () => store.admit("api", CLIENT, limits({ slots: 1, pace: pace(100) }));
    const first = take();
    clock.advance(100);
    expect(take()).toBe(NO_SLOT);
    store.release(first);
    store.release(take());
    expect(take()).toBe(-100);
    clock.advance(100);
    expect(take()).toBeGreaterThanOrEqual(0);
  });
});

describe("a full table", () => {
  test("a million new clients are each admitted and limited, and free nobody", () => {
    const { clock, store } = simulated(createLimitMemory(1));
    const hourly = limits({ pace: pace(HOUR) });
    const single = limits({ slots: 1 });
    store.admit("api", CLIENT, hourly);
    store.admit("api", CLIENT, hourly);
    store.admit("api", "192.0.2.2", single);
    store.reserve("api", pace(HOUR));
    let [lockedOut, unlimited] = [0, 0];
    for (let i = 0; i < 1_000_000; i++) {
      clock.advance(0.01);
      if (store.admit("api", nth(i), hourly) < 0) lockedOut++;
      if (i % 100 === 99 && i > 10_000 && store.admit("api", nth(i - 10_000), hourly) >= 0) unlimited++;
    }
    expect({ lockedOut, unlimited }).toEqual({ lockedOut: 0, unlimited: 0 });
    expect(store.admit("api", CLIENT, hourly)).toBeLessThan(0);
    expect(store.admit("api", "192.0.2.2", single)).toBe(NO_SLOT);
    expect(store.reserve("api", pace(HOUR))).toBeLessThan(0);
  });

  test("when every client in it has been refused, new ones are still admitted and limited", () => {
    const { store } = simulated(allocateMemory(1, { clientRows: 16, apiRows: 16 }));
    const twice = (i) => [0, 1].map(() => store.admit("api", nth(i), limits({ pace: pace(HOUR) }))).join();
    expect(new Set(Array.from({ length: 5000 }, (_, i) => twice(i)))).toEqual(new Set([`0,${-HOUR}`]));
  });

  test("when every client in it holds a slot, new ones are refused until one is freed", () => {
    const { store } = simulated(allocateMemory(1, { clientRows: 16, apiRows: 16 }));
    const fill = (from) =>
      Array.from({ length: 3000 }, (_, i) => store.admit("api", nth(from + i), limits({ slots: 1 }))).filter(
        (result) => result !== NO_SLOT,
      );
    const tickets = fill(0);
    expect(new Set(tickets).size).toBe(256);
    store.release(tickets[0]);
    expect(fill(3000)).toEqual([tickets[0]]);
  });
});

describe("threads", () => {
  async function onFourThreads(task, ...args) {
    const memory = createLimitMemory(4);
    await using stack = new AsyncDisposableStack();
    const threads = [0, 1, 2, 3].map((worker) => stack.use(startThread({ memory, worker })));
    await Promise.all(threads.map((thread) => thread.call("now")));
    return await Promise.all(threads.map((thread) => thread.call(task, ...args)));
  }
  const sum = (numbers) => numbers.reduce((a, b) => a + b);

  test("a limit of N for an API admits exactly N", async () => {
    expect(sum(await onFourThreads("reserve", 200_000, pace(HOUR, 599_999)))).toBe(600_000);
  });

  test.each([
    ["rate", { pace: pace(HOUR, 99) }],
    ["slots", { slots: 100 }],
  ])("a client's %s limit of N admits exactly N", async (_, limit) => {
    const clients = Array.from({ length: 2000 }, (_, i) => nth(i));
    expect(sum(await onFourThreads("admit", 100_000, clients, limits(limit)))).toBe(200_000);
  });

  test("one slot is never held twice", async () => {
    const inside = new Int32Array(new SharedArrayBuffer(4));
    expect(Math.max(...(await onFourThreads("churn", 200_000, limits({ slots: 1 }), inside)))).toBe(1);
  });

  async function afterDeathInLock() {
    const memory = createLimitMemory(2);
    const store = openLimitStore({ memory, worker: 0, clock: systemClock });
    const take = () => store.admit("api", CLIENT, limits({ slots: 3 })) >= 0;
    const thread = startThread({ memory, worker: 1 });
    expect([take(), await thread.call("admit", 5, [CLIENT], limits({ slots: 3 }))]).toEqual([true, 2]);
    await thread.call("hangInLock");
    await thread.stop();
    return { memory, take };
  }

  test("a dead worker's slots and locks are freed, and nobody else's", async () => {
    const { memory, take } = await afterDeathInLock();
    releaseWorker(memory, 1);
    using wait = spyOn(Atomics, "wait");
    expect([take(), take(), take()]).toEqual([true, true, false]);
    expect(wait).not.toHaveBeenCalled();
  });

  test("a lock that nobody frees is taken over", async () => {
    const { take } = await afterDeathInLock();
    using wait = spyOn(Atomics, "wait");
    expect(take()).toBe(false);
    expect(wait).toHaveBeenCalled();
  });
});
