import { expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";
import { REDIS_SERVER } from "../support/redis.ts";
import { startCluster, startSentinels } from "../support/redis-groups.ts";

const COUNTER = `export async function onRequest(request, ctx) {
  request.headers.set("x-count", String(await ctx.store.increment("visits")));
}`;

test.skipIf(!REDIS_SERVER).concurrent.each([
  ["a Cluster", startCluster],
  ["Sentinels", startSentinels],
])("two gateways share a limit and a plugin's store through %s", async (_, start) => {
  await using group = await start();
  const options = {
    gateway: `redis = "${group.url}"`,
    toml: '[load]\nrate = "4/h"\nmax_delay = "0s"\n[[plugin]]\nscript = "counter.js"',
    files: { "plugins/counter.js": COUNTER },
  };
  await using a = await startGateway(options);
  await using b = await startGateway(options);
  const statuses = [];
  for (const gateway of [a, b, a, b, a, b]) statuses.push((await gateway.send("/")).status);
  expect(statuses).toEqual([200, 200, 200, 200, 429, 429]);
  expect(b.seen.map(({ headers }) => headers["x-count"])).toEqual(["2", "4"]);
});
