import { describe, expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { folder, SLUICE, startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, request, until } from "../support/http.ts";
import { jsonLines, launch, logged, reloadAfter } from "../support/runtime.ts";

// It answers by itself, so these tests need no origin.
const SELF_ANSWERING = { "policies/site.toml": `upstream = "http://${HOST}:1"\n[nginx]\ndirectives = 'return 204;'\n` };
const paths = (file) =>
  fs.existsSync(file) ? jsonLines(fs.readFileSync(file, "utf8")).map((entry) => entry.path) : [];

/** About 16 KB of log for each request. */
async function flood(gateway, count) {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 8 });
  const send = (_, i) => gateway.send(`/${i}/${"x".repeat(16_000)}`, { agent });
  const replies = await Promise.all(Array.from({ length: count }, send));
  agent.destroy();
  expect(replies.filter(({ status }) => status !== 204)).toEqual([]);
}

test.concurrent("an entry describes the request, without its query", async () => {
  await using gateway = await startGateway({ toml: '[[api]]\nname = "all"\npath = "/"' });
  await gateway.send("/a%20b?token=s3cret", { method: "POST", body: "abc", headers: { host: "Shop.test:80" } });
  expect(await gateway.accessLog()).toEqual([
    {
      time: expect.stringMatching(/^\d{4}-.*\.\d{3}Z$/),
      id: gateway.seen[0].headers["x-request-id"],
      client: HOST,
      method: "POST",
      host: "shop.test",
      path: "/a%20b",
      api: "all",
      status: 200,
      bytes_in: 3,
      bytes_out: 2,
      duration_ms: expect.any(Number),
      upstream: gateway.origin.url,
      upstream_ms: expect.any(Number),
    },
  ]);
});

test.concurrent("a fault is logged with its cause, but not with values from the environment", async () => {
  const env = { BACKEND: `${HOST}:${await freePort()}` };
  await using gateway = await startGateway({ upstream: "http://${env:BACKEND}", env });
  await gateway.send();
  const [entry] = await gateway.accessLog();
  expect(entry).toMatchObject({ status: 502, fault: "UpstreamUnavailable", detail: expect.any(String) });
  expect(JSON.stringify(entry) + gateway.stderr()).not.toContain(env.BACKEND);
});

describe.each([1, 2])("with %d workers", (workers) => {
  const flags = ["--workers", `${workers}`];

  test.concurrent("a reader that stops holds up no request, and every line is whole or counted as dropped", async () => {
    using home = folder(SELF_ANSWERING);
    await using gateway = await launch(home.dir, { flags, stdout: "pipe" });
    await flood(gateway, 600);
    await until(() => logged(gateway, "log lines were dropped").length > 0);
    expect((await gateway.admin("/metrics")).text).toMatch(/^sluice_log_lines_dropped_total [1-9]/m);

    const output = Array.fromAsync(gateway.child.stdout);
    gateway.child.kill("SIGTERM");
    await gateway.exited;
    const written = jsonLines(Buffer.concat(await output).toString());
    const dropped = logged(gateway, "log lines were dropped").reduce((sum, { lines }) => sum + lines, 0);
    expect(written.length + dropped).toBe(600);
  });

  test.concurrent("SIGHUP reopens the file, and a reload can move the log or turn it off", async () => {
    await using gateway = await startGateway({ gateway: 'access_log = "../a.log"', workers });
    const file = (name) => path.join(gateway.dir, name);
    const logsTo = async (name, target) => {
      await gateway.send(target);
      await until(() => paths(file(name)).includes(target));
    };
    const moveTo = (target) =>
      reloadAfter(gateway, () => {
        writeFiles(gateway.dir, { "policies/gateway.toml": `[gateway]\naccess_log = "${target}"` });
        gateway.child.kill("SIGHUP");
      });
    await logsTo("a.log", "/1");
    fs.renameSync(file("a.log"), file("rotated.log"));
    expect(await moveTo("../no/such/folder.log")).toBe(false);
    await logsTo("a.log", "/2");
    expect(await moveTo("off")).toBe(true);
    await gateway.send("/3");
    expect(await moveTo("../b.log")).toBe(true);
    await logsTo("b.log", "/4");
    expect(["rotated.log", "a.log", "b.log"].map((name) => paths(file(name)))).toEqual([["/1"], ["/2"], ["/4"]]);
  });
});

test.concurrent("a reader that never returns does not hold up the exit", async () => {
  using home = folder(SELF_ANSWERING);
  await using gateway = await launch(home.dir, { flags: ["--workers", "1"], stdout: "pipe" });
  await flood(gateway, 100);
  gateway.child.kill("SIGTERM");
  expect(await gateway.exited).toEqual([0, null]);
  expect(logged(gateway, "log lines were dropped")).toMatchObject([{ log: "access" }]);
});

test.concurrent.each([
  ["a closed pipe", "stdout", /EPIPE|broken pipe/i],
  ...(fs.existsSync("/dev/full") ? [["a full disk", "/dev/full", /ENOSPC/]] : []),
])("%s fails no request, and is reported", async (_, target, reason) => {
  using home = folder({ ...SELF_ANSWERING, "policies/gateway.toml": `[gateway]\naccess_log = "${target}"` });
  await using gateway = await launch(home.dir, { flags: ["--workers", "1"], stdout: "pipe" });
  gateway.child.stdout.destroy();
  await until(async () => {
    await flood(gateway, 1);
    return logged(gateway, "log lines were dropped").length > 0;
  });
  expect(logged(gateway, "log lines were dropped")[0].reason).toMatch(reason);
});

test.concurrent("after 2>&1, diagnostics never land inside an access line", async () => {
  using home = folder(SELF_ANSWERING);
  const port = await freePort();
  const flags = ["--listen", `${HOST}:${port}`, "--admin", "off", "--workers", "2"];
  const child = spawn("sh", ["-c", 'exec "$@" 2>&1', "sh", ...SLUICE, "run", home.dir, ...flags]);
  using _ = { [Symbol.dispose]: () => child.kill("SIGKILL") };
  await once(child.stdout, "readable");
  // Nothing is read yet, so the pipe fills in the middle of a line before the shutdown is logged.
  await flood({ send: (target, options) => request(port, target, options) }, 100);
  child.kill("SIGTERM");
  const entries = jsonLines(Buffer.concat(await Array.fromAsync(child.stdout)).toString());
  expect(entries.filter(({ status }) => status === 204)).toHaveLength(100);
  expect(entries.flatMap(({ message }) => message ?? [])).toEqual(["listening", "shutting down", "stopped"]);
});
