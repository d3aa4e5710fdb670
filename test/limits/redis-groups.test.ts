import { describe, expect, test } from "bun:test";
import { createLimitMemory, openLimitStore } from "../../src/limits/index.ts";
import { RENEW_MS } from "../../src/limits/redis-store.ts";
import { groupIn, parseRedisUrl } from "../../src/limits/redis-url.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";
import { until } from "../support/http.ts";
import { REDIS_SERVER } from "../support/redis.ts";
import { startCluster, startSentinels } from "../support/redis-groups.ts";

const hourly = (count) => ({ intervalMs: 3_600_000, burst: count - 1 });
const admitted = async (count, attempt) =>
  (await Promise.all(Array.from({ length: count }, (_, i) => attempt(i)))).filter((result) => result >= 0).length;

/** Its timeouts and retries happen only when the test moves its clock. */
function startMachine(redis) {
  const clock = new SimulatedClock(0);
  const logged = [];
  const note = (message, fields) => logged.push({ message, ...fields });
  const store = openLimitStore({
    memory: createLimitMemory(1),
    worker: 0,
    redis,
    clock,
    log: { info: note, warn: note },
  });
  return { store, clock, logged, [Symbol.asyncDispose]: () => store.close() };
}

describe.skipIf(!REDIS_SERVER)("on real servers", () => {
  test.concurrent("two machines share every limit over a Cluster's primaries, and go on alone without one", async () => {
    await using cluster = await startCluster({ password: "p@ss/word" });
    await using a = startMachine(cluster.url);
    await using b = startMachine(cluster.url);
    const either = (i) => (i % 2 ? a : b).store;
    const key = (i) => `${Math.floor(i / 10)}`;
    const limits = { pace: hourly(4), slots: 3, ipv6Prefix: 64 };
    expect(await admitted(200, (i) => either(i).admit("a{p}i", `192.0.2.${key(i)}`, limits))).toBe(60);
    expect(await admitted(200, (i) => either(i).reserve(key(i), hourly(3)))).toBe(60);
    expect(await admitted(200, (i) => either(i).pace("zone", key(i), hourly(3)))).toBe(60);
    expect(await admitted(200, (i) => either(i).occupy("zone", key(i), 3))).toBe(60);
    for (const node of cluster.nodes) expect(await node.send("DBSIZE")).toBeGreaterThan(10);

    for (const node of cluster.nodes) await node.send("FLUSHALL");
    for (const { store, clock } of [a, b]) {
      store.link.stopTimer();
      clock.advance(RENEW_MS);
      await store.link.finishCalls();
    }
    expect(await admitted(200, (i) => either(i).occupy("zone", key(i), 3))).toBe(0);
    expect([...a.logged, ...b.logged]).toEqual([]);

    await cluster.nodes[1].kill();
    await until(
      async () => (await admitted(20, (i) => a.store.reserve(`other ${i}`, hourly(1e6)))) === 20 && !a.store.link.up,
    );
    await cluster.nodes[1].start();
    await until(() => {
      if (a.store.link.client === undefined) a.clock.advance(250);
      return a.store.link.up;
    });
    expect(a.logged.map(({ message }) => message.split(":")[0])).toEqual(["Redis is unavailable", "Redis is back"]);

    await using wrong = startMachine(cluster.url.replace("word", "code"));
    await until(() => !wrong.store.link.up);
    expect(wrong.logged).toMatchObject([{ error: expect.stringContaining("WRONGPASS") }]);
    expect(JSON.stringify(wrong.logged)).not.toContain("code");
  });

  test.concurrent("counts carry on through a Sentinel's failover, without an outage", async () => {
    await using group = await startSentinels();
    await using a = startMachine(group.url);
    await using b = startMachine(group.url);
    const take = (i) => (i % 2 ? a : b).store.reserve("api", hourly(10));
    expect(await admitted(6, take)).toBe(6);
    const before = [a, b].map(({ store }) => store.link.client);
    for (const { clock } of [a, b]) clock.advance(1000);
    await group.failOver();
    await until(() => [a, b].every(({ store }) => !before.includes(store.link.client)));
    await group.primary.kill();
    expect([await admitted(20, take), a.logged, b.logged]).toEqual([4, [], []]);

    await using lost = startMachine(group.url.replace("/main", "/other"));
    await until(() => !lost.store.link.up);
    expect(lost.logged).toMatchObject([{ error: expect.stringMatching(/sentinels/i) }]);
  });
});

test.each([
  [
    "redis+cluster://a,[::1]:7001",
    {
      tls: false,
      seeds: [
        { host: "a", port: 6379 },
        { host: "::1", port: 7001 },
      ],
    },
  ],
  ["rediss+cluster://u:p%40@a:1/0", { tls: true, username: "u", password: "p@" }],
  ["redis+sentinel://:p@a/main/2", { seeds: [{ port: 26379 }], password: "p", name: "main", database: 2 }],
  ["redis+sentinel://a/main?sentinel_password=x+y%26", { sentinelPassword: "x+y&", database: 0 }],
])("%s is read", (url, group) => {
  expect(groupIn(parseRedisUrl(url))).toMatchObject(group);
});

test.each([
  "redis+cluster://",
  "redis+cluster://a,",
  "redis+cluster://a:x",
  "redis+cluster://a/2",
  "redis+cluster://:p/w@a",
  "redis+sentinel://a",
  "redis+sentinel://a/main?password=x",
  "redis+other://a",
])("%s is refused", (url) => {
  expect(() => parseRedisUrl(url)).toThrow();
});
