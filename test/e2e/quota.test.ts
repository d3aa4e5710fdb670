import { Database } from "bun:sqlite";
import { expect, test } from "bun:test";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { SignJWT } from "jose";
import { faultName, folder, sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { HOST, until } from "../support/http.ts";
import { isAlive, replaceable } from "../support/replaceable.ts";
import { launch, logged, reloadAfter, steadyLoad } from "../support/runtime.ts";

const monthly = (count, more = "") => `[[quota]]\nname = "monthly"\nlimit = "${count}/month"\n${more}\n`;
const site = (toml) => ({ "policies/a.toml": `nginx.directives = "return 204;"\n${toml}` });
const remaining = async (gateway) => Number((await gateway.send()).headers["x-ratelimit-remaining"]);

function saved(dir) {
  using db = new Database(path.join(dir, "state/quotas.db"), { readonly: true });
  db.run("PRAGMA busy_timeout = 5000");
  return db.query("SELECT sum(used) AS used FROM counts").get().used;
}

test.concurrent("three workers admit exactly the limit, and give each request its own place in it", async () => {
  await using gateway = await startGateway({ toml: monthly(500), workers: 3 });
  const agent = new http.Agent({ keepAlive: true, maxSockets: 24 });
  const replies = await Promise.all(Array.from({ length: 600 }, () => gateway.send("/", { agent })));
  agent.destroy();
  const { 200: passed, 429: refused } = Object.groupBy(replies, ({ status }) => status);
  expect([passed.length, refused.length, gateway.seen.length]).toEqual([500, 100, 500]);
  expect(new Set(passed.map(({ headers }) => headers["x-ratelimit-remaining"])).size).toBe(500);
  expect(faultName(refused[0])).toBe("QuotaExceeded");
  expect(refused[0].headers["retry-after"]).toBe(refused[0].headers["x-ratelimit-reset"]);
  expect((await gateway.admin("/metrics")).text).toMatch(/policy_name="monthly",fault="QuotaExceeded"\} 100$/m);
});

test.concurrent("a claim's count is the same for all of its tokens, and replaces the upstream's headers", async () => {
  const secret = "a-secret-that-is-long-enough-for-HS256";
  const toml = `[auth.jwt]\nsecret = "${secret}"\n${monthly(2, 'by = "claim:org.id"')}`;
  await using gateway = await startGateway({ toml, origin: (_, reply) => reply.setHeader("RateLimit", "x").end() });
  const replies = [];
  for (const [sub, id] of [
    ["ann", 7],
    ["bob", 7],
    ["cy", 7],
    ["ann", 8],
  ]) {
    const claims = new SignJWT({ sub, org: { id } }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
    replies.push(
      await gateway.send("/", { headers: { authorization: `Bearer ${await claims.sign(Buffer.from(secret))}` } }),
    );
  }
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 429, 200]);
  expect(replies[0].all("ratelimit")).toEqual([expect.stringMatching(/^"monthly";r=1;t=\d+$/)]);
});

test.concurrent.each([1, 2])("with %d workers, counts outlive a stop and a crash", async (workers) => {
  using home = folder(site(""));
  const start = () => launch(home.dir, { flags: ["--workers", `${workers}`] });
  await using first = await start();
  expect(fs.existsSync(path.join(home.dir, "state"))).toBe(false);
  expect(await reloadAfter(first, () => writeFiles(home.dir, site(monthly(10))))).toBe(true);
  expect([await remaining(first), await remaining(first)]).toEqual([9, 8]);
  first.child.kill("SIGTERM");
  expect(await first.exited).toEqual([0, null]);

  await using second = await start();
  expect(await remaining(second)).toBe(7);
  await until(() => saved(home.dir) === 3);
  second.child.kill("SIGKILL");
  await second.exited;
  expect(sluice(["check", home.dir]).status).toBe(0);
  await using third = await start();
  expect(await remaining(third)).toBe(6);
  expect([first, second, third].flatMap((each) => logged(each, "quota counts"))).toEqual([]);
});

test.concurrent("replacements under load lose no count, and count nothing twice", async () => {
  await using gateway = await replaceable({ gateway: "workers = 2", toml: monthly(1e6) });
  await using load = steadyLoad(gateway.port);
  for (const _ of [1, 2]) expect(await gateway.replace()).toHaveProperty("successor");
  await until(() => gateway.pids().filter(isAlive).length === 1, "the predecessors to exit");
  let { length: sent } = await load.stop();
  await until(async () => (await remaining(gateway)) === 1e6 - ++sent, "the successor to have every count");
  await until(() => saved(gateway.dir) === sent);
});

test.concurrent("check, a start and a reload all refuse a damaged file, and none touches it", async () => {
  const notes = "not a database\n".repeat(99);
  await using gateway = await startGateway({ files: { "state/quotas.db": notes } });
  expect(
    await reloadAfter(gateway, () =>
      writeFiles(gateway.dir, { "policies/case.toml": site(monthly(1))["policies/a.toml"] }),
    ),
  ).toBe(false);
  const stderr = expect.stringMatching(/^policies\/case\.toml:2:\d+: .*state\/quotas\.db: it is damaged/);
  expect(sluice(["check", gateway.dir])).toMatchObject({ status: 1, stderr });
  expect(sluice(["run", gateway.dir, "--listen", `${HOST}:0`, "--admin", "off"])).toMatchObject({ status: 1, stderr });
  expect(fs.readFileSync(path.join(gateway.dir, "state/quotas.db"), "utf8")).toBe(notes);
});

test.concurrent("a state_dir that cannot be made is an error, and check makes none", () => {
  using home = folder(site(monthly(1)));
  expect([sluice(["check", home.dir]).status, fs.readdirSync(home.dir)]).toEqual([0, ["policies"]]);
  writeFiles(home.dir, { state: "a file" });
  expect(sluice(["check", home.dir])).toMatchObject({ status: 1, stderr: expect.stringContaining("state_dir") });
});

test.concurrent("a file that is removed is reported, and the quota still holds", async () => {
  await using gateway = await startGateway({ toml: monthly(1) });
  fs.rmSync(path.join(gateway.dir, "state"), { recursive: true });
  expect([(await gateway.send()).status, (await gateway.send()).status]).toEqual([200, 429]);
  await until(() => logged(gateway, "quota counts are not being saved").length === 1);
});
