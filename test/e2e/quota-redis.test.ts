import { describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { REDIS_SERVER, startRedis } from "../support/redis.ts";
import { startCluster, startSentinels } from "../support/redis-groups.ts";
import { logged } from "../support/runtime.ts";

const monthly = (name, count, by) => `[[quota]]\nname = "${name}"\nlimit = "${count}/month"\nby = "header:${by}"\n`;

/** Two gateways that share `url`. `send` takes turns between them. */
async function pair({ url }, toml) {
  await using stack = new AsyncDisposableStack();
  const start = async (workers) => stack.use(await startGateway({ gateway: `redis = "${url}"`, toml, workers }));
  const gateways = [await start(1), await start(2)];
  const owned = stack.move();
  let turn = 0;
  const send = (headers) => gateways[turn++ % 2].send("/", { headers });
  return {
    gateways,
    send,
    passing: async (count, headers) =>
      (await Promise.all(Array.from({ length: count }, () => send(headers)))).filter(({ status }) => status === 200)
        .length,
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

async function stored(server) {
  const keys = await server.send("KEYS", "sluice:quota:*");
  return (await Promise.all(keys.map((key) => server.send("HGET", key, "used")))).map(Number).sort((a, b) => a - b);
}

describe.skipIf(!REDIS_SERVER)("quotas in Redis", () => {
  test("are exact across two gateways on a cluster of three primaries", async () => {
    await using cluster = await startCluster();
    await using site = await pair(cluster, monthly("users", 10, "user") + monthly("teams", 25, "team"));
    for (let i = 0; i < 12; i++) expect(await site.passing(16, { user: `u${i}`, team: `t${i}` })).toBe(10);
    // The team's refusals give back what the user's count, on another node, had taken.
    const passed = [];
    for (const user of ["a", "b", "c"]) passed.push(await site.passing(10, { user, team: "shared" }));
    expect([...passed, await site.passing(10, { user: "c", team: "other" })]).toEqual([10, 10, 5, 5]);
    for (const node of cluster.nodes) expect(await stored(node)).not.toBeEmpty();
    expect(fs.existsSync(path.join(site.gateways[0].dir, "state"))).toBe(false);
  });

  test("are exact through a Sentinel failover under traffic", async () => {
    await using group = await startSentinels();
    await using site = await pair(group, monthly("users", 1e6, "user") + monthly("teams", 8, "team"));
    expect(await site.passing(5, { user: "a", team: "few" })).toBe(5);
    let [sent, hasFailedOver] = [5, false];
    const request = async () => expect((await site.send({ user: "a", team: `${sent++}` })).status).toBe(200);
    const failingOver = group.failOver().then(async () => {
      await group.primary.kill();
      hasFailedOver = true;
    });
    await until(() => request().then(() => hasFailedOver));
    await failingOver;
    // What the old primary took after the replica had left it comes back with each gateway's next request.
    await until(async () => {
      await request();
      return (await stored(group.replica)).at(-1) === sent;
    }, "the new primary to have every request");
    const isShared = async ({ admin }) => /^sluice_redis_up 1$/m.test((await admin("/metrics")).text);
    for (const gateway of site.gateways) await until(() => isShared(gateway));
    expect(await site.passing(10, { user: "a", team: "few" })).toBe(3);
  });

  test("hold on each gateway during an outage, and are added up once after it", async () => {
    await using redis = await startRedis();
    await using site = await pair(redis, monthly("users", 10, "user"));
    const [first] = site.gateways;
    expect([await site.passing(4, { user: "a" }), await site.passing(12, { user: "full" })]).toEqual([4, 10]);
    // Now both have seen that it is full.
    expect(await site.passing(2, { user: "full" })).toBe(0);
    redis.hang();
    expect([await site.passing(4, { user: "a" }), await site.passing(2, { user: "full" })]).toEqual([4, 0]);
    expect(await site.passing(2, { user: "b" })).toBe(2);
    redis.resume();
    await until(async () => `${await stored(redis)}` === "2,8,10", "the outage's requests to reach Redis");
    expect(logged(first, "Redis is unavailable")).not.toBeEmpty();
    for (const key of await redis.send("KEYS", "sluice:quota:*")) expect(await redis.send("PTTL", key)).toBePositive();
  });
});
