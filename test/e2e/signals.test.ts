import { describe, expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { folder, SLUICE, sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { connect, freePort, HOST, request, until } from "../support/http.ts";
import { isAlive, replaceable } from "../support/replaceable.ts";
import { jsonLines, launch, logged, steadyLoad } from "../support/runtime.ts";

const failures = (results) => results.filter(({ status, complete }) => status !== 200 || !complete);

describe.each([1, 2])("with %d workers", (workers) => {
  test.concurrent("SIGUSR1 reopens the access log and reloads nothing, and SIGQUIT drains however often it comes", async () => {
    const held = [];
    const origin = (request, response) => (request.url === "/held" ? held.push(response) : response.end());
    await using gateway = await startGateway({ gateway: 'access_log = "../a.log"', origin, workers });
    const [log, rotated] = ["a.log", "rotated.log"].map((name) => path.join(gateway.dir, name));
    const paths = (file) => jsonLines(fs.readFileSync(file, "utf8")).map((entry) => entry.path);
    await gateway.send("/before");
    await until(() => paths(log).length === 1);
    const reply = gateway.send("/held");
    await until(() => held.length === 1);
    fs.renameSync(log, rotated);
    gateway.child.kill("SIGUSR1");
    await until(() => fs.existsSync(log));

    for (const _ of [1, 2]) {
      gateway.child.kill("SIGQUIT");
      await until(async () => (await gateway.admin("/readyz")).status === 503);
    }
    held[0].end("late");
    expect((await reply).text).toBe("late");
    expect(await gateway.exited).toEqual([0, null]);
    expect([paths(rotated), paths(log)]).toEqual([["/before"], ["/held"]]);
    expect(logged(gateway, "reload")).toEqual([]);
  });

  test.concurrent("a plain successor starts on the same ports while a WebSocket keeps the old gateway draining", async () => {
    await using old = await startGateway({ gateway: 'drain_timeout = "1h"', workers });
    const socket = old.connect();
    socket.write("GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    await until(() => socket.text.includes("101"));
    const headers = { "sluice-successor": "1" };
    for (const _ of [1, 2]) expect((await old.admin("/readyz", { headers })).status).toBe(200);

    old.child.kill("SIGTERM");
    const addresses = { listen: `${HOST}:${old.port}`, admin: `${HOST}:${old.adminPort}` };
    await using successor = await launch(old.dir, { ...addresses, flags: ["--workers", `${workers}`] });
    for (let i = 0; i < 8; i++) {
      expect([(await successor.admin("/readyz")).status, (await successor.send()).status]).toEqual([200, 200]);
    }
    socket.write("still here");
    await until(() => socket.text.endsWith("still here"));
    socket.destroy();
    expect(await old.exited).toEqual([0, null]);
  });
});

test.concurrent("ten replacements under load lose no request and no probe, whatever the numbers of workers", async () => {
  await using gateway = await replaceable({ gateway: "workers = 1" });
  await using load = steadyLoad(gateway.port, { clients: 8 });
  await using probes = steadyLoad(gateway.adminPort, { clients: 1, target: "/readyz" });
  const counts = [1, 2, 2, 1, 1, 3, 2, 1, 1, 2];
  for (const workers of counts) {
    gateway.configure(`workers = ${workers}`);
    const served = load.results.length;
    expect(await gateway.replace()).toMatchObject({ successor: gateway.pid() });
    await until(() => load.results.length > served + 32);
  }
  await until(() => gateway.pids().filter(isAlive).length === 1, "the predecessors to exit");
  expect(logged(gateway, "listening").map(({ workers }) => workers)).toEqual([1, ...counts]);
  expect(failures(await probes.stop())).toEqual([]);
  expect(failures(await load.stop())).toEqual([]);
  expect(gateway.origin.seen).toHaveLength(load.results.length);

  process.kill(gateway.pid(), "SIGTERM");
  expect(await gateway.exited).toEqual([0, null]);
  expect(fs.existsSync(gateway.pidFile)).toBe(false);
}, 180_000);

test.concurrent.each([1, 2])("a successor that fails changes nothing, with %d workers", async (workers) => {
  await using gateway = await replaceable({ gateway: `workers = ${workers}` });
  await using load = steadyLoad(gateway.port);
  const cases = [
    [undefined, /ENOENT/],
    [Buffer.from("\x7fELF and no more"), /ENOEXEC|exited/],
    ["#!/bin/sh\nexit 0", /code 0/],
    ["#!/bin/sh\nsleep 0.2; kill -KILL $$", /SIGKILL/],
  ];
  for (const [script, cause] of cases) {
    gateway.install(script);
    expect(await gateway.replace()).toMatchObject({ level: "error", cause: expect.stringMatching(cause) });
  }
  gateway.install(SLUICE[0]);
  writeFiles(gateway.dir, { "policies/b.toml": "[broken" });
  const notReplaced = () => gateway.stderr().split("was not replaced").length;
  const before = notReplaced();
  gateway.child.kill("SIGUSR2");
  await until(() => notReplaced() > before);
  expect(gateway.stderr()).toMatch(/^policies\/b\.toml:1:/m);
  expect([gateway.pid(), (await gateway.admin("/readyz")).status]).toEqual([gateway.child.pid, 200]);
  expect(failures(await load.stop())).toEqual([]);
});

test.concurrent("a stop ends a successor that is still starting, and a second SIGUSR2 starts no other", async () => {
  await using gateway = await replaceable({ gateway: "workers = 1" });
  gateway.install("#!/bin/sh\necho $$ > hung; exec sleep 60");
  gateway.child.kill("SIGUSR2");
  const file = path.join(gateway.dir, "hung");
  const hung = await until(() => fs.existsSync(file) && Number(fs.readFileSync(file, "utf8")));
  gateway.child.kill("SIGUSR2");
  await until(() => logged(gateway, "SIGUSR2 is ignored").length === 1);
  gateway.child.kill("SIGTERM");
  expect(await gateway.exited).toEqual([0, null]);
  expect(isAlive(hung)).toBe(false);
});

test.concurrent("a replacement keeps slow clients and CSRF tokens", async () => {
  const held = [];
  const handler = (request, response) => (request.url === "/held" ? held.push(response) : response.end());
  await using gateway = await replaceable({ gateway: "workers = 2", toml: '[csrf]\nsession_cookie = "sid"', handler });
  const cookie = (await gateway.send("/", { headers: { cookie: "sid=1" } })).all("set-cookie")[0].split(";")[0];
  const [silent, halfway] = [connect(gateway.port), connect(gateway.port)];
  halfway.write("GET / HTTP/1.1\r\n");
  const reply = gateway.send("/held");
  await until(() => held.length === 1);

  expect(await gateway.replace()).toHaveProperty("successor");
  const headers = { cookie: `sid=1; ${cookie}`, "x-csrf-token": cookie.slice(cookie.indexOf("=") + 1) };
  expect((await gateway.send("/", { method: "POST", headers })).status).toBe(200);
  held[0].end("late");
  expect((await reply).text).toBe("late");
  silent.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  halfway.write("Host: a\r\n\r\n");
  for (const socket of [silent, halfway]) await until(() => socket.text.startsWith("HTTP/1.1 200"));
  await until(() => !isAlive(gateway.child.pid), "the predecessor to exit");
});

test.concurrent("a replacement opens the ports that the files add, and closes those that they drop", async () => {
  const [kept, dropped, added] = [await freePort(), await freePort(), await freePort()];
  const listen = (...ports) => `workers = 2\nlisten = ${JSON.stringify(ports.map((port) => `${HOST}:${port}`))}`;
  await using gateway = await replaceable({ gateway: listen(kept, dropped), listen: null });
  gateway.configure(listen(added, kept));
  expect(await gateway.replace()).toHaveProperty("successor");
  await until(() => !isAlive(gateway.child.pid), "the predecessor to exit");
  const results = [kept, dropped, added].map((port) =>
    request(port, "/").then(
      ({ status }) => status,
      ({ code }) => code,
    ),
  );
  expect(await Promise.all(results)).toEqual([200, "ECONNREFUSED", 200]);
});

test.concurrent("a log pipe that nobody reads holds up no request, before or after a replacement", async () => {
  const wrapper = ["sh", "-c", 'mkfifo out; exec "$@" 7<>out >out', "sh"];
  await using gateway = await replaceable({ gateway: "workers = 1", wrapper });
  const fillPipe = async () => {
    for (let i = 0; i < 24; i++) expect((await gateway.send(`/${"x".repeat(8000)}`)).status).toBe(200);
  };
  gateway.install("#!/bin/sh\nexit 1");
  await gateway.replace();
  await fillPipe();
  gateway.install(SLUICE[0]);
  await gateway.replace();
  await until(() => !isAlive(gateway.child.pid), "the predecessor to exit");
  await fillPipe();
});

test.concurrent("SIGUSR2 is refused where the runtime would end the successor", async () => {
  await using gateway = await replaceable({ gateway: "workers = 1", noOrphans: "1" });
  expect(await gateway.replace()).toMatchObject({ level: "error", cause: expect.stringContaining("NO_ORPHANS") });
  expect((await gateway.send()).status).toBe(200);
});

test("a pid file that cannot be written stops the start", () => {
  using home = folder({ "policies/a.toml": `upstream = "http://${HOST}:1"` });
  const flags = ["--listen", `${HOST}:0`, "--admin", "off", "--pid-file", "no/sluice.pid"];
  const { status, stderr } = sluice(["run", ...flags], { cwd: home.dir });
  expect([status, stderr]).toEqual([1, expect.stringContaining("cannot write the pid file")]);
});
