import { expect, test } from "bun:test";
import path from "node:path";
import { folder, ROOT, writeFiles } from "../support/gateway.ts";
import { startOrigin, until } from "../support/http.ts";
import { launch, logged, reloadAfter } from "../support/runtime.ts";

const command = [process.execPath, path.join(ROOT, "test/support/mishaps.ts")];

/** A gateway that `mishap` can harm, before an origin that never answers /held. */
async function accidentProne(workers, toml = "") {
  const stack = new AsyncDisposableStack();
  const origin = stack.use(await startOrigin((request, response) => request.url === "/held" || response.end("ok")));
  const site = (text) => ({ "policies/site.toml": `upstream = "${origin.url}"\n${text}` });
  const { dir } = stack.use(folder(site(toml)));
  const gateway = stack.use(await launch(dir, { command, flags: ["--workers", `${workers}`] }));
  return {
    ...gateway,
    origin,
    rewrite: (text) => writeFiles(dir, site(text)),
    mishap: (word) => gateway.child.stdin.write(word),
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

const awaitLog = (gateway, words, count) => until(() => logged(gateway, words).length >= count, `${count} × ${words}`);

async function statuses(gateway) {
  const seen = new Set();
  for (let i = 0; i < 20; i++) seen.add((await gateway.send()).status);
  return [...seen];
}

test.concurrent("a dead worker swallows no connection, and its replacement has the latest good configuration", async () => {
  const answer = (status) => `[nginx]\ndirectives = 'return ${status} "hi";'\n`;
  await using gateway = await accidentProne(2, answer(201));
  await reloadAfter(gateway, () => gateway.rewrite(answer(202)));
  await reloadAfter(gateway, () => gateway.rewrite("[broken"));

  gateway.mishap("kill-oldest");
  await awaitLog(gateway, "a worker died", 1);
  expect(await statuses(gateway)).toEqual([202]);
  await awaitLog(gateway, "a worker was replaced", 1);
  expect(await statuses(gateway)).toEqual([202]);

  await reloadAfter(gateway, () => gateway.rewrite(answer(203)));
  expect(await statuses(gateway)).toEqual([203]);
});

test.concurrent("the slots that dead workers held are freed, and their connections closed", async () => {
  await using gateway = await accidentProne(2, "[ip]\nmax_connections = 3\n");
  const held = [1, 2, 3].map(() => gateway.send("/held").catch(() => "cut"));
  await until(() => gateway.origin.seen.length === 3);
  expect(await statuses(gateway)).toEqual([503]);

  gateway.mishap("kill-all");
  expect(await Promise.all(held)).toEqual(["cut", "cut", "cut"]);
  await until(() => gateway.origin.seen.every(({ closed }) => closed));
  await awaitLog(gateway, "a worker was replaced", 2);
  expect(await statuses(gateway)).toEqual([200]);
});

test.concurrent("workers that keep dying are replaced more and more slowly, and the gateway is not ready without one", async () => {
  await using gateway = await accidentProne(2);
  for (let round = 1; round <= 4; round++) {
    await awaitLog(gateway, "a worker was replaced", 2 * round - 2);
    gateway.mishap("kill-all");
    await awaitLog(gateway, "a worker died", 2 * round);
  }
  expect((await gateway.admin("/readyz")).status).toBe(503);
  const deaths = logged(gateway, "a worker died").filter(({ worker }) => worker === 0);
  expect(deaths.map((death) => death.replaced_in_ms)).toEqual([100, 200, 400, 800]);

  gateway.child.kill("SIGTERM");
  expect(await gateway.exited).toEqual([0, null]);
});

test.concurrent.each([
  ["throw", "uncaught exception"],
  ["reject", "unhandled rejection"],
])("a stray %s is logged, and the only worker carries on", async (word, message) => {
  await using gateway = await accidentProne(1);
  gateway.mishap(word);
  await awaitLog(gateway, message, 1);
  expect(logged(gateway, message)[0].error).toContain("mishaps.ts");
  expect((await gateway.send()).text).toBe("ok");
});
