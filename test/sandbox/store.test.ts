import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import fc from "fast-check";
import { createLimitMemory, openLimitStore } from "../../src/limits/index.ts";
import { createStoreMemory, openPluginStore, releaseStoreWorker } from "../../src/limits/plugin-store/index.ts";
import { SharedStore } from "../../src/limits/plugin-store/shared-store.ts";
import { BLOCK_BYTES, blocksFor } from "../../src/limits/plugin-store/store.ts";
import { SimulatedClock, systemClock } from "../../src/runtime/clock.ts";
import { until } from "../support/http.ts";
import { REDIS_SERVER, startRedis } from "../support/redis.ts";

const options = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 30 * Number(process.env.FUZZ_ROUNDS ?? 1) };
const set = (key, value = "1", ttl = 0) => ({ verb: "set", key, value, ttl });
const get = (key) => ({ verb: "get", key });
const increment = (key, ttl = 0) => ({ verb: "increment", key, by: 1, ttl });

function commands(ttl) {
  const key = fc.constantFrom("a", "b", "used", "é", "", "k".repeat(300), "{x}");
  const value = fc.oneof(
    fc.constantFrom("0", "-7", "1.5", "1e21", "null", `${Number.MAX_SAFE_INTEGER}`),
    fc.string({ unit: "grapheme", maxLength: 150, size: "max" }).map((text) => JSON.stringify(text)),
  );
  const command = fc.oneof(
    fc.record({ verb: fc.constantFrom("get", "delete"), key }),
    fc.record({ verb: fc.constant("set"), key, value, ttl }),
    fc.record({ verb: fc.constant("increment"), key, by: fc.integer({ min: -9, max: 9 }), ttl }),
  );
  return fc.array(fc.tuple(fc.nat(1), command, fc.nat(1)), { maxLength: 80, size: "max" });
}

/** What a command should give, by a plain Map. */
function model(entries, { bytes }, { verb, key, value, by, ttl }, now) {
  for (const [name, { expires }] of entries) if (expires <= now) entries.delete(name);
  const old = entries.get(key);
  if (verb === "delete") entries.delete(key);
  if (verb === "get" || verb === "delete") return { value: entries.get(key)?.value ?? null };
  const entry = { value, expires: now + (ttl || Infinity) };
  if (verb === "increment") {
    const count = Number(old?.value ?? 0) + by;
    if (!Number.isSafeInteger(count)) return "not_a_count";
    Object.assign(entry, old, { value: `${count}` });
  }
  const sizes = [...new Map(entries).set(key, entry)].map(([name, each]) => Buffer.byteLength(name + each.value));
  if (sizes.reduce((all, size) => all + blocksFor(size) * BLOCK_BYTES, 0) > bytes) return "shelf_full";
  entries.set(key, entry);
  return { value: entry.value };
}

describe("in shared memory", () => {
  const small = (capacity) => SharedStore.allocate({ shelves: 2, buckets: 2, blocks: 32, ...capacity });

  test("two workers see what a Map for each plugin would hold", () => {
    const agrees = fc.property(commands(fc.constantFrom(0, 1000, 3000)), (steps) => {
      const [memory, clock] = [small(), new SimulatedClock(5000)];
      const workers = [0, 1].map((worker) => new SharedStore(memory, worker, clock));
      const maps = [new Map(), new Map()];
      for (const [i, [plugin, command, seconds]] of steps.entries()) {
        const shelf = { name: `plugin${plugin}`, bytes: 2048 };
        clock.advance(1000 * seconds);
        expect(workers[i % 2].run(shelf, command)).toEqual(model(maps[plugin], shelf, command, clock.now()));
      }
    });
    fc.assert(agrees, options);
  });

  test.each([
    ["blocks", { blocks: 2, shelves: 4 }],
    ["shelves", {}],
  ])("when the %s run out nothing is evicted, and what expires makes room for another plugin", (_, capacity) => {
    const clock = new SimulatedClock(5000);
    const store = new SharedStore(small(capacity), 0, clock);
    const run = (name, command) => store.run({ name, bytes: 2048 }, command);
    run("gone", set("a", "1", 1000));
    run("stays", set("a", "2"));
    expect(run("new", set("a"))).toBe("store_full");
    clock.advance(1000);
    expect([run("new", set("a", "3")), run("stays", get("a"))]).toEqual([{ value: "3" }, { value: "2" }]);
  });

  test("a worker that stops with the lock leaves an empty store, and one that stops without it a whole one", () => {
    const memory = createStoreMemory();
    const store = openPluginStore({ memory, worker: 0, clock: systemClock });
    const shelf = { name: "a", bytes: 2048 };
    store.run(shelf, set("a"));
    expect([releaseStoreWorker(memory, 1), store.run(shelf, get("a"))]).toEqual([false, { value: "1" }]);
    new Int32Array(memory)[0] = 2;
    expect([releaseStoreWorker(memory, 1), store.run(shelf, increment("a"))]).toEqual([true, { value: "1" }]);
  });
});

describe.skipIf(!REDIS_SERVER)("in Redis", () => {
  let redis;
  let machines;
  const warnings = [];
  beforeAll(async () => {
    redis = await startRedis();
    machines = [0, 1].map(() => {
      const log = { info() {}, warn: (message) => warnings.push(message) };
      const common = { worker: 0, clock: systemClock };
      const limits = openLimitStore({ ...common, memory: createLimitMemory(1), redis: redis.url, log });
      return { limits, store: openPluginStore({ ...common, memory: createStoreMemory(), link: limits.link }) };
    });
  });
  afterAll(async () => {
    await Promise.all(machines.map(({ limits }) => limits.close()));
    await redis.kill();
  });

  test("two machines see what one Map would hold", async () => {
    let runs = 0;
    const agrees = fc.asyncProperty(commands(fc.constantFrom(0, 3_600_000)), async (steps) => {
      const [shelf, map] = [{ name: `plugin${runs++}`, bytes: 2048 }, new Map()];
      for (const [machine, command] of steps) {
        expect(await machines[machine].store.run(shelf, command)).toEqual(model(map, shelf, command, 0));
      }
    });
    await fc.assert(agrees, options);
    expect(warnings).toEqual([]);
  });

  test("what expires frees its room, and leaves nothing in Redis in the end", async () => {
    const run = (command) => machines[0].store.run({ name: "brief", bytes: 2 * BLOCK_BYTES }, command);
    await run(set("stays"));
    await run(increment("first", 50));
    await until(async () => (await run(increment("second", 50))) !== "shelf_full");
    expect(await run(get("first"))).toEqual({ value: null });
    await run(set("stays", "1", 50));
    await until(async () => (await redis.send("KEYS", "*brief*")).length === 0);
  });

  test("while it is down each machine counts on alone, and afterwards they share again", async () => {
    const count = async (machine) =>
      (await machines[machine].store.run({ name: "n", bytes: 2048 }, increment("a"))).value;
    expect([await count(0), await count(1), await count(0)]).toEqual(["1", "2", "3"]);
    await redis.kill();
    expect([await count(0), await count(0), await count(1)]).toEqual(["4", "5", "3"]);
    await redis.start();
    await until(() => machines.every(({ limits }) => limits.link.up));
    expect([await count(0), await count(1)]).toEqual(["1", "2"]);
  });
});
