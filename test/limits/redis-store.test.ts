import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { BUCKET_SIZE, pour } from "../../src/limits/bucket.ts";
import { createLimitMemory, openLimitStore } from "../../src/limits/index.ts";
import { HEARTBEAT_MS } from "../../src/limits/redis-link.ts";
import { COUNT } from "../../src/limits/redis-scripts.ts";
import { LEASE_MS, RENEW_MS } from "../../src/limits/redis-store.ts";
import { NO_SLOT } from "../../src/limits/store.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";
import { readMeters } from "../../src/runtime/meters.ts";
import { until } from "../support/http.ts";
import { REDIS_SERVER, startRedis } from "../support/redis.ts";

const HOUR = 3_600_000;
const CLIENT = "192.0.2.1";
const SLOTS_KEY = `sluice:slots:${CLIENT}:api`;
const hourly = (count) => ({ intervalMs: HOUR, burst: count - 1 });
const limits = (more) => ({ pace: undefined, slots: 0, ipv6Prefix: 64, ...more });
const admitted = async (results) => (await Promise.all(results)).filter((result) => result >= 0).length;
const repeat = (count, attempt) => Array.from({ length: count }, (_, i) => attempt(i));

/** A worker of a machine. Its timeouts and retries happen only when the test moves its clock. */
function startNode(redis, { memory = createLimitMemory(2), worker = 0, logged = [], resolve } = {}) {
  const clock = new SimulatedClock(Date.UTC(2030, 0, 1));
  const writer = (level) => (message, fields) => logged.push({ level, message, ...fields });
  const log = { info: writer("info"), warn: writer("warn"), error: writer("error") };
  const store = openLimitStore({ memory, worker, redis: redis.url, clock, log, resolve });
  return {
    store,
    clock,
    memory,
    logged,
    levels: () => logged.map((entry) => entry.level),
    take: (slots) => store.admit("api", CLIENT, limits({ slots })),
    /** Resolves once Redis has carried out everything sent so far. */
    sync: () => store.reserve("sync", hourly(1)),
    reconnect: () =>
      until(() => {
        clock.advance(250);
        return store.link.up;
      }),
    [Symbol.dispose]: () => store.close(),
  };
}

describe.skipIf(!REDIS_SERVER)("with Redis up", () => {
  test.each([
    ["an API's rate", (store) => store.reserve("api", hourly(50))],
    ["a client's rate", (store) => store.admit("api", CLIENT, limits({ pace: hourly(50) }))],
    ["a client's slots", (store) => store.admit("api", CLIENT, limits({ slots: 50 }))],
    ["a key's rate", (store) => store.pace("zone", "any \xff key", hourly(50))],
    ["a key's slots", (store) => store.occupy("zone", "any \xff key", 50)],
    ["an IPv6 network's slots", (store, i) => store.admit("api", `2001:db8::${i}`, limits({ slots: 50 }))],
  ])("two machines share %s exactly, from their first request", async (_, attempt) => {
    await using redis = await startRedis();
    using a = startNode(redis);
    using b = startNode(redis);
    b.clock.advance(10);
    expect(await admitted(repeat(200, (i) => attempt((i % 2 ? a : b).store, i)))).toBe(50);
    expect([...a.logged, ...b.logged]).toEqual([]);
  });

  test("the script decides as the local code does", async () => {
    await using redis = await startRedis();
    const client = new Bun.RedisClient(redis.url);
    using _ = { [Symbol.dispose]: () => client.close() };
    // The test gives the time, and keeps keys from expiring by the real one.
    const source = COUNT.source.replace(/local now = .*/, "local now = tonumber(ARGV[6])").replace(/, 'PX'.*/, ")");
    const pace = fc.record({
      intervalMs: fc.constantFrom(0.001, 0.1, 1000 / 3, 100, HOUR),
      burst: fc.constantFrom(0, 1, 2.5, 5),
    });
    const steps = fc.array(fc.tuple(fc.constantFrom(0, 0, 0.1, 50, 100, 1000 / 3, -20, HOUR), pace), { maxLength: 40 });
    const property = fc.asyncProperty(steps, async (list) => {
      await client.send("DEL", ["bucket"]);
      const cells = new Float64Array(BUCKET_SIZE);
      let now = Date.UTC(2030, 0, 1);
      for (const [ms, { intervalMs, burst }] of list) {
        now += ms;
        const reply = await client.send("EVAL", [source, 1, "bucket", intervalMs, burst, 0, "", 0, now].map(String));
        expect(Number(reply)).toBe(pour(cells, 0, now, { intervalMs, burst }));
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test("both of a client's limits take one call, a refusal changes neither, and every key expires", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    await node.sync();
    await redis.send("CONFIG", "RESETSTAT");
    const take = (slots, count) => node.store.admit("api", CLIENT, limits({ slots, pace: hourly(count) }));
    expect(await take(1, 2)).toBeGreaterThanOrEqual(0);
    expect(await take(1, 2)).toBe(NO_SLOT);
    expect(await take(2, 1)).toBeWithin(-HOUR, -HOUR / 2);
    expect(await take(2, 2)).toBeGreaterThanOrEqual(0);
    expect((await redis.send("INFO", "commandstats")).match(/cmdstat_eval\w*:calls=\d+/g)).toEqual([
      "cmdstat_evalsha:calls=4",
    ]);
    const [, keys, expiring] = /keys=(\d+),expires=(\d+)/.exec(await redis.send("INFO", "keyspace"));
    expect(expiring).toBe(keys);
    expect(await redis.send("PTTL", `sluice:rate:${CLIENT}:api`)).toBeWithin(1.9 * HOUR, 2 * HOUR + 2);
  });

  test("a slot that one machine frees is there for another", async () => {
    await using redis = await startRedis();
    using a = startNode(redis);
    using b = startNode(redis);
    const ticket = await a.take(1);
    expect(await b.take(1)).toBe(NO_SLOT);
    a.store.release(ticket);
    await a.sync();
    expect(await b.take(1)).toBeGreaterThanOrEqual(0);
  });

  test("long requests renew their leases, and a lease that has run out holds no slot", async () => {
    await using redis = await startRedis();
    using a = startNode(redis);
    using b = startNode(redis);
    expect(await admitted(repeat(1200, () => a.take(1200)))).toBe(1200);
    const endLeases = () => redis.send("ZUNIONSTORE", SLOTS_KEY, "1", SLOTS_KEY, "WEIGHTS", "0");
    await endLeases();
    a.clock.advance(RENEW_MS);
    await a.sync();
    expect(await b.take(1200)).toBe(NO_SLOT);
    expect(await redis.send("PTTL", SLOTS_KEY)).toBeWithin(1, LEASE_MS + 1);
    await endLeases();
    expect(await b.take(1)).toBeGreaterThanOrEqual(0);
    expect(await redis.send("ZCARD", SLOTS_KEY)).toBe(1);
  });

  test("a slot that is freed just before closing is freed in Redis", async () => {
    await using redis = await startRedis();
    const { store, take } = startNode(redis);
    store.release(await take(1));
    await store.close();
    expect(await redis.send("ZCARD", SLOTS_KEY)).toBe(0);
  });

  test("flushed scripts are sent again", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    await node.take(2);
    await redis.send("SCRIPT", "FLUSH");
    expect(await admitted(repeat(3, () => node.take(2)))).toBe(1);
    expect(node.logged).toEqual([]);
  });
});

describe.skipIf(!REDIS_SERVER)("with Redis away", () => {
  test("absent at the start: all workers count locally, warn once between them, and recover", async () => {
    await using redis = await startRedis();
    await redis.kill();
    using a = startNode(redis);
    using b = startNode(redis, { memory: a.memory, worker: 1, logged: a.logged });
    expect(await admitted(repeat(10, (i) => (i % 2 ? a : b).store.reserve("api", hourly(3))))).toBe(3);
    for (let retry = 0; retry < 3; retry++) {
      a.clock.advance(1000);
      await until(() => a.store.link.client === undefined);
    }
    expect(a.logged).toMatchObject([{ level: "warn", redis: `127.0.0.1:${redis.port}` }]);
    await redis.start();
    await Promise.all([a.reconnect(), b.reconnect()]);
    expect(a.levels()).toEqual(["warn", "info"]);
    await b.take(1);
    expect(await redis.send("ZCARD", SLOTS_KEY)).toBe(1);
  });

  test("killed: local counters go on from where the shared ones were, and held slots return to Redis", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    const both = () => [node.take(3), node.store.reserve("api", hourly(3))];
    expect(await admitted([...both(), ...both()])).toBe(4);
    await redis.kill();
    expect(await admitted([...both(), ...both()])).toBe(2);
    await redis.start();
    await node.reconnect();
    await node.sync();
    expect(await redis.send("ZCARD", SLOTS_KEY)).toBe(3);
    expect(node.levels()).toEqual(["warn", "info"]);
  });

  test("hung: waiting requests are decided locally, later ones do not wait, and no slot is left behind", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    const before = await node.take(2);
    redis.hang();
    const waiting = [node.take(2), node.take(2)];
    node.clock.advance(500);
    const [during, refused] = await Promise.all(waiting);
    expect([during >= 0, refused, node.take(2)]).toEqual([true, NO_SLOT, NO_SLOT]);
    expect(node.logged).toMatchObject([{ level: "warn", error: "no reply in 500 ms" }]);
    node.store.release(before);
    node.store.release(during);
    node.clock.advance(10_000);
    redis.resume();
    await redis.send("PING");
    await node.reconnect();
    await node.sync();
    expect(await redis.send("ZCARD", SLOTS_KEY)).toBe(0);
    expect(node.levels()).toEqual(["warn", "info"]);
  });

  test("full: it counts as down, without flapping, until it takes writes again", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    await node.sync();
    await redis.send("CONFIG", "SET", "maxmemory", "1");
    expect(await admitted(repeat(3, () => node.take(2)))).toBe(2);
    node.clock.advance(1000);
    await until(() => node.store.link.client === undefined);
    expect(node.logged).toMatchObject([{ level: "warn", error: expect.stringContaining("OOM") }]);
    await redis.send("CONFIG", "SET", "maxmemory", "0");
    await node.reconnect();
    expect(node.levels()).toEqual(["warn", "info"]);
  });

  test("closing a store does not wait for ever, and leaves no timer", async () => {
    await using redis = await startRedis();
    const node = startNode(redis);
    redis.hang();
    const waiting = node.take(1);
    const closed = node.store.close();
    node.clock.advance(500);
    await closed;
    expect(await waiting).toBeGreaterThanOrEqual(0);
    expect(node.clock.nextTimer()).toBeUndefined();
  });
});

describe.skipIf(!REDIS_SERVER)("a connection to Redis", () => {
  const counted = (redis) => redis.send("ZCARD", SLOTS_KEY);

  test("that Redis closes, as its idle timeout does, is replaced without an outage", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    await node.sync();
    node.clock.advance(1000);
    const { client } = node.store.link;
    await redis.send("CLIENT", "KILL", "TYPE", "normal");
    await until(() => node.store.link.client !== client);
    await node.take(1);
    expect([await counted(redis), node.logged]).toEqual([1, []]);
  });

  test("finds an outage without traffic, and the metric follows", async () => {
    await using redis = await startRedis();
    using node = startNode(redis);
    await node.sync();
    expect(readMeters([]).redisDown).toBe(0);
    redis.hang();
    node.clock.advance(2 * HEARTBEAT_MS + 500);
    expect([node.levels(), readMeters([]).redisDown]).toEqual([["warn"], 1]);
    redis.resume();
    await node.reconnect();
    expect(readMeters([]).redisDown).toBe(0);
  });

  // Only Linux answers on all of 127.0.0.0/8.
  test.skipIf(process.platform !== "linux").each([
    ["stays up", HEARTBEAT_MS, () => {}],
    ["becomes a replica", 1000, (old, node) => old.send("REPLICAOF", "127.0.0.2", `${old.port}`).then(node.sync)],
    ["dies", 1000, (old) => old.kill()],
  ])("follows its name to a new primary when the old one %s", async (_, wait, befall) => {
    await using old = await startRedis();
    await using _next = await startRedis({ flags: ["--bind", "127.0.0.2", "--port", `${old.port}`] });
    let answer = ["127.0.0.3", "127.0.0.1"];
    using node = startNode({ url: `redis://cache.test:${old.port}` }, { resolve: async () => answer });
    await node.take(2);
    expect(await counted(old)).toBe(1);
    answer = ["127.0.0.2"];
    node.clock.advance(wait);
    await befall(old, node);
    await until(() => node.store.link.address === "127.0.0.2");
    await node.take(2);
    const client = new Bun.RedisClient(`redis://127.0.0.2:${old.port}`);
    expect([await client.send("ZCARD", [SLOTS_KEY]).finally(() => client.close()), node.logged]).toEqual([2, []]);
  });
});

describe.skipIf(!REDIS_SERVER)("the URL", () => {
  const password = "tango/4711@zulu";

  test("gives the password and the database", async () => {
    await using redis = await startRedis({ password });
    using node = startNode({ url: `${redis.url}/3` });
    await node.sync();
    expect(node.logged).toEqual([]);
    expect(await redis.send("INFO", "keyspace")).toContain("db3:");
  });

  test.each([
    ["is wrong", { password: "another" }, (port) => `redis://:${encodeURIComponent(password)}@127.0.0.1:${port}`],
    [
      "is repeated in the server's error",
      { flags: ["--rename-command", "HELLO", ""] },
      (port) => `redis://user:${encodeURIComponent(password)}@127.0.0.1:${port}`,
    ],
    ["is in a URL that cannot be used", {}, (port) => `redis://:${password}@127.0.0.1:${port}`],
  ])("a password that %s stays out of the log", async (_, options, urlFor) => {
    await using redis = await startRedis(options);
    using node = startNode({ url: urlFor(redis.port) });
    expect(await admitted([node.take(1), node.take(1)])).toBe(1);
    expect(node.levels()).toEqual(["warn"]);
    expect(JSON.stringify(node.logged)).not.toMatch(/tango|4711@|zulu/);
  });
});
