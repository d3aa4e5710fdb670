import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import tls from "node:tls";
import { folder, startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, startOrigin } from "../support/http.ts";
import { launch, logged, reloadAfter, steadyLoad } from "../support/runtime.ts";
import { findTool } from "../support/tools.ts";

const openssl = findTool("openssl");

const stamp = (version) => `[nginx]\ndirectives = 'add_header X-Version ${version};'\n`;
const policy = (origin, rest) => `upstream = "${origin.url}"\n${rest}\n`;
const plugin = (version) => `export function onResponse(response) { response.headers.set("x-version", "${version}"); }`;
const rewrite = (gateway, rest) => writeFiles(gateway.dir, { "policies/case.toml": policy(gateway.origin, rest) });

/** Asks on enough new connections to reach every worker. */
async function versions(gateway) {
  const replies = await Promise.all(Array.from({ length: 16 }, () => gateway.send()));
  return [...new Set(replies.map(({ headers }) => headers["x-version"]))];
}

/** An origin that speaks real WebSocket, and echoes. */
function echoingOrigin() {
  const server = Bun.serve({
    hostname: HOST,
    port: 0,
    fetch: (request, server) => (server.upgrade(request) ? undefined : new Response("ok")),
    websocket: { message: (socket, message) => void socket.send(message) },
  });
  return { url: server.url.origin, [Symbol.asyncDispose]: () => server.stop(true) };
}

describe.each([1, 2])("with %d workers", (workers) => {
  test.concurrent("100 reloads under load, some broken, lose no request and close no WebSocket", async () => {
    await using origin = echoingOrigin();
    await using gateway = await startGateway({ upstream: origin.url, toml: stamp(0), workers });
    const socket = new WebSocket(`ws://${HOST}:${gateway.port}/`);
    await once(socket, "open");
    await using load = steadyLoad(gateway.port);

    let good = 0;
    for (let round = 1; round <= 100; round++) {
      const broken = round % 4 === 1;
      const succeeded = await reloadAfter(gateway, () => {
        writeFiles(gateway.dir, { "policies/case.toml": policy(origin, stamp(round) + (broken ? "[cors" : "")) });
        gateway.child.kill("SIGHUP");
      });
      expect(succeeded).toBe(!broken);
      if (succeeded) good = round;
      expect((await gateway.send()).headers["x-version"]).toBe(`${good}`);
      socket.send(`${round}`);
      expect((await once(socket, "message"))[0].data).toBe(`${round}`);
    }

    const results = await load.stop();
    expect(results.length).toBeGreaterThan(100);
    expect(results.filter(({ status, text }) => status !== 200 || text !== "ok")).toEqual([]);
    expect(socket.readyState).toBe(WebSocket.OPEN);
    socket.close();
  });

  test.concurrent("a changed plugin applies, a missing one is refused, and creating it mends that", async () => {
    const files = { "plugins/a.js": plugin("a") };
    await using gateway = await startGateway({ toml: '[plugin]\nscript = "a.js"', files, workers });
    expect(await reloadAfter(gateway, () => writeFiles(gateway.dir, { "plugins/a.js": plugin("a2") }))).toBe(true);
    expect(await versions(gateway)).toEqual(["a2"]);

    expect(await reloadAfter(gateway, () => rewrite(gateway, '[plugin]\nscript = "new/b.js"'))).toBe(false);
    expect(logged(gateway, "policies/case.toml:3:")).toMatchObject([{ level: "error" }]);
    expect(await versions(gateway)).toEqual(["a2"]);

    expect(await reloadAfter(gateway, () => writeFiles(gateway.dir, { "plugins/new/b.js": plugin("b") }))).toBe(true);
    expect(await versions(gateway)).toEqual(["b"]);
  });

  test.concurrent("limit counters and the random secret outlive a reload", async () => {
    const limited = '[[api]]\npath = "/"\n[[api]]\npath = "/once"\n[api.ip]\nrate = "1/h"\n';
    const toml = `[csrf]\nsession_cookie = "sid"\n${limited}`;
    await using gateway = await startGateway({ toml, workers });
    const cookie = (await gateway.send("/", { headers: { cookie: "sid=1" } })).all("set-cookie")[0].split(";")[0];
    expect((await gateway.send("/once")).status).toBe(200);

    expect(await reloadAfter(gateway, () => rewrite(gateway, toml + stamp(1)))).toBe(true);
    expect((await gateway.send("/once")).status).toBe(503);
    const headers = { cookie: `sid=1; ${cookie}`, "x-csrf-token": cookie.slice(cookie.indexOf("=") + 1) };
    for (let i = 0; i < 16; i++) expect((await gateway.send("/", { method: "POST", headers })).status).toBe(200);
  });

  test.concurrent.skipIf(!openssl)("a renewed certificate is served, but not before its key is there", async () => {
    await using origin = await startOrigin();
    using home = folder({
      "policies/site.toml": policy(origin, ""),
      "policies/gateway.toml": `[gateway.tls]\nlisten = "${HOST}:0"\ncertificates = [{ cert = "../tls/a.pem", key = "../tls/a.key" }]`,
      "tls/.keep": "",
    });
    const issue = (serial, key) => {
      const subject = ["-subj", "/CN=a.test", "-addext", "subjectAltName=DNS:a.test", "-set_serial", serial];
      const newKey = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", key];
      spawnSync(openssl, ["req", "-x509", ...subject, ...newKey, "-out", "a.pem"], { cwd: path.join(home.dir, "tls") });
    };
    issue("0x11", "a.key");
    await using gateway = await launch(home.dir, { flags: ["--workers", `${workers}`] });
    const serial = async () => {
      const socket = tls.connect({
        host: HOST,
        port: gateway.tlsPort,
        servername: "a.test",
        rejectUnauthorized: false,
      });
      await once(socket, "secureConnect");
      const { serialNumber } = socket.getPeerCertificate();
      socket.destroy();
      return serialNumber;
    };
    const serials = async () => [...new Set(await Promise.all(Array.from({ length: 16 }, serial)))];

    expect(await reloadAfter(gateway, () => issue("0x22", "next.key"))).toBe(false);
    expect(await serials()).toEqual(["11"]);
    const moveKey = () => fs.renameSync(path.join(home.dir, "tls/next.key"), path.join(home.dir, "tls/a.key"));
    expect(await reloadAfter(gateway, moveKey)).toBe(true);
    expect(await serials()).toEqual(["22"]);
  });
});

test.concurrent("a load that fails on one worker only is applied on none", async () => {
  await using gateway = await startGateway({ toml: stamp("old"), workers: 2 });
  // The main thread and the two workers each toss the coin, so one reload in four fails on just one worker.
  const coin = `if (Math.random() < 0.5) throw new Error("tails");\n${plugin("new")}`;
  const split = () => logged(gateway, "could not load").length;
  for (let round = 0; split() < 4; round++) {
    expect(round).toBeLessThan(200);
    const before = await versions(gateway);
    const succeeded = await reloadAfter(gateway, () => {
      writeFiles(gateway.dir, { "plugins/coin.js": coin.replace('"new"', `"${round}"`) });
      rewrite(gateway, '[plugin]\nscript = "coin.js"');
      gateway.child.kill("SIGHUP");
    });
    expect(await versions(gateway)).toEqual(succeeded ? [`${round}`] : before);
  }
});

test.concurrent("an editor's save by renaming applies", async () => {
  await using gateway = await startGateway({ toml: stamp(1) });
  const file = path.join(gateway.dir, "policies/case.toml");
  for (const version of ["2", "3"]) {
    const succeeded = await reloadAfter(gateway, () => {
      fs.writeFileSync(`${file}.tmp`, policy(gateway.origin, stamp(version)));
      fs.renameSync(file, `${file}~`);
      fs.renameSync(`${file}.tmp`, file);
    });
    expect([succeeded, await versions(gateway)]).toEqual([true, [version]]);
  }
});

test.concurrent("a ConfigMap's swap of ..data applies", async () => {
  await using origin = await startOrigin();
  using home = folder();
  const inPolicies = (name) => path.join(home.dir, "policies", name);
  const publish = (version) => {
    writeFiles(inPolicies(`..v${version}`), { "site.toml": policy(origin, stamp(version)) });
    fs.symlinkSync(`..v${version}`, inPolicies("..data_tmp"));
    fs.renameSync(inPolicies("..data_tmp"), inPolicies("..data"));
    fs.rmSync(inPolicies(`..v${version - 1}`), { recursive: true, force: true });
  };
  publish(1);
  fs.symlinkSync("..data/site.toml", inPolicies("site.toml"));
  await using gateway = await launch(home.dir, { flags: ["--workers", "1"] });
  for (const version of [2, 3]) {
    expect(await reloadAfter(gateway, () => publish(version))).toBe(true);
    expect(await versions(gateway)).toEqual([`${version}`]);
  }
});

test.concurrent("a folder that is missing, empty or half copied leaves the running configuration alone", async () => {
  await using gateway = await startGateway({ toml: stamp(1) });
  const policies = path.join(gateway.dir, "policies");
  for (const step of [
    () => fs.rmSync(policies, { recursive: true }),
    () => fs.mkdirSync(policies),
    () => writeFiles(policies, { "gateway.toml": "[gateway]\n" }),
  ]) {
    expect(await reloadAfter(gateway, step)).toBe(false);
    expect(await versions(gateway)).toEqual(["1"]);
  }
  expect(await reloadAfter(gateway, () => rewrite(gateway, stamp(2)))).toBe(true);
  expect(await versions(gateway)).toEqual(["2"]);
});

test.concurrent("a setting that needs a restart says so, and the rest applies", async () => {
  await using gateway = await startGateway({ toml: stamp(1) });
  const redis = `redis://${HOST}:${await freePort()}`;
  const succeeded = await reloadAfter(gateway, () => {
    writeFiles(gateway.dir, { "policies/gateway.toml": `[gateway]\nredis = "${redis}"\n` });
    rewrite(gateway, stamp(2));
  });
  expect([succeeded, await versions(gateway)]).toEqual([true, ["2"]]);
  expect(logged(gateway, "gateway.redis has changed, which needs a restart")).toMatchObject([{ level: "warn" }]);
});

test.concurrent("the admin listener shows how reloads went", async () => {
  await using gateway = await startGateway();
  await reloadAfter(gateway, () => rewrite(gateway, "[cros]"));
  expect((await gateway.admin("/readyz")).status).toBe(200);
  expect((await gateway.admin("/api/status")).text).toContain("cros");
});
