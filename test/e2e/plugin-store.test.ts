import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { faultName, writeFiles } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { RUNNER, runIn, startPlugins, valueIn } from "../support/plugins.ts";
import { REDIS_SERVER, startRedis } from "../support/redis.ts";
import { startCluster } from "../support/redis-groups.ts";
import { reloadAfter } from "../support/runtime.ts";

const runner = (keys = "") => ({ script: RUNNER, keys: `cpu = "10s"\n${keys}` });
const PLUGINS = { a: runner('name = "one"'), b: runner('name = "one"'), small: runner('store_size = "1KiB"') };
const upTo = (count) => Array.from({ length: count }, (_, i) => i + 1);

/** Each request has a connection of its own, so they spread over the workers. */
async function counts(gateways, key, requests) {
  const twenty = `await Promise.all(Array.from({ length: 20 }, () => ctx.store.increment("${key}")))`;
  const all = await Promise.all(upTo(requests).map((i) => valueIn(gateways[i % gateways.length], "/a", twenty)));
  return all.flat().sort((a, b) => a - b);
}

describe("in one gateway", () => {
  let gateway;
  beforeAll(async () => (gateway = await startPlugins(PLUGINS, { workers: 2 })));
  afterAll(() => gateway[Symbol.asyncDispose]());

  test("a count is exact across workers, belongs to the plugin's name, and lasts through a reload", async () => {
    expect(await counts([gateway], "n", 60)).toEqual(upTo(1200));
    await reloadAfter(gateway, () => writeFiles(gateway.dir, { "plugins/a.js": `${RUNNER}\n// changed` }));
    const read = (target) => valueIn(gateway, target, "await ctx.store.get('n')");
    expect([await read("/a"), await read("/b"), await read("/small")]).toEqual([1200, 1200, null]);
  });

  test.each([
    ["(await s.set('é', { a: [null, '\\0'] }), await s.get('é'))", { a: [null, "\0"] }],
    ["(await s.set('k', 5), await s.increment('k', { by: -7 }))", -2],
    ["(await s.set('k', 5), await s.delete('k'), await s.get('k'))", null],
    ["(await s.set('k', 5, { ttl: 0.01 }), await sleep(20), await s.get('k'))", null],
    ["(await s.set('k', 'text'), await s.increment('k'))", expect.stringContaining("not a whole number")],
    ["await s.increment('k', { by: 0.5 })", "RangeError: by must be a whole number"],
    ["await s.set('k', 1, { ttl: '60' })", expect.stringContaining("ttl is a number of seconds")],
    ["await s.set('k', 1, 60)", expect.stringContaining("like { ttl: 60 }")],
    ["await s.set('k', undefined)", expect.stringContaining("use delete")],
    ["await s.get(null)", "TypeError: a key of the store must be a string"],
    ["await s.get('é'.repeat(257))", "RangeError: a key of the store is larger than 512 bytes"],
    ["await s.set('k', 'x'.repeat(65_535))", "RangeError: the value's JSON is larger than 65536 bytes"],
  ])("%s", async (expression, expected) => {
    expect(await valueIn(gateway, "/a", `await (async (s) => ${expression})(ctx.store)`)).toEqual(expected);
  });

  test("a full store refuses new keys, keeps counting the old, and leaves other plugins alone", async () => {
    const reply = await runIn(gateway, "/small", "for (let i = 0; ; i++) await ctx.store.increment('k' + i)");
    expect([reply.status, faultName(reply)]).toEqual([503, "GatewayBusy"]);
    await gateway.logged("small.js", "give keys a ttl, or raise store_size");
    expect(await valueIn(gateway, "/small", "await ctx.store.increment('k0')")).toBe(2);
    expect(await valueIn(gateway, "/a", "await ctx.store.increment('new')")).toBe(1);
  });
});

test.skipIf(!REDIS_SERVER)("two gateways share one count through Redis, and count alone while it is down", async () => {
  await using redis = await startRedis();
  const start = () => startPlugins({ a: PLUGINS.a }, { gateway: `redis = "${redis.url}"` });
  await using first = await start();
  await using second = await start();
  expect(await counts([first, second], "n", 20)).toEqual(upTo(400));

  const next = (gateway) => valueIn(gateway, "/a", "await ctx.store.increment('n')");
  expect([await next(first), await next(second)]).toEqual([401, 402]);
  await redis.kill();
  expect([await next(first), await next(first), await next(second)]).toEqual([402, 403, 403]);
  await redis.start();
  await until(() => [first, second].every((gateway) => gateway.stderr().includes("Redis is back")));
  expect([await next(first), await next(second)]).toEqual([1, 2]);
});

test.skipIf(!REDIS_SERVER)("a count is exact on a Redis Cluster too", async () => {
  await using cluster = await startCluster();
  const start = () => startPlugins({ a: PLUGINS.a }, { gateway: `redis = "${cluster.url}"` });
  await using first = await start();
  await using second = await start();
  expect(await counts([first, second], "n", 10)).toEqual(upTo(200));
});
