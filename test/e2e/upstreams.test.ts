import { describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { makeCertificate } from "../support/certificates.ts";
import { faultName, folder, startGateway } from "../support/gateway.ts";
import { freePort, HOST, startOrigin, until } from "../support/http.ts";
import { startFullListener } from "../support/raw.ts";
import { launch } from "../support/runtime.ts";
import { findTool } from "../support/tools.ts";

const named = (name, port) => startOrigin((_req, res) => res.end(name), port);

async function texts(gateway, count, options) {
  let all = "";
  for (let i = 0; i < count; i++) all += (await gateway.send("/", options)).text;
  return all;
}

test("members take turns", async () => {
  await using a = await named("a");
  await using b = await named("b");
  await using gateway = await startGateway({ upstream: [a.url, b.url] });
  expect(await texts(gateway, 6)).toBe("ababab");
});

test.each([true, false])(
  "a POST fails over before anything was sent, with request_buffering = %p",
  async (buffering) => {
    await using full = await startFullListener();
    await using live = await named("b");
    await using gateway = await startGateway({
      upstream: [`http://${HOST}:${await freePort()}`, full.url, live.url],
      toml: `[forward]\nconnect_timeout = "500ms"\nrequest_buffering = ${buffering}`,
    });
    expect(await texts(gateway, 4, { method: "POST", body: "order" })).toBe("bbbb");
    expect(live.seen.map((entry) => entry.body.toString())).toEqual(Array(4).fill("order"));
    await until(() => gateway.stderr().match(/member is failing/g)?.length === 2);
  },
);

test("a member that keeps failing is skipped", async () => {
  await using broken = await startOrigin((req) => req.socket.destroy());
  await using live = await named("b");
  await using gateway = await startGateway({ upstream: [broken.url, live.url] });
  expect(await texts(gateway, 12)).toBe("b".repeat(12));
  expect(broken.seen.length).toBe(3);
});

test("an only member is tried again as soon as it is back", async () => {
  const port = await freePort();
  await using gateway = await startGateway({ upstream: `http://${HOST}:${port}` });
  expect((await gateway.send("/")).status).toBe(502);
  await using _back = await named("back", port);
  expect((await gateway.send("/")).text).toBe("back");
});

test.each([1, 2])("stopping one of two members under load fails no GET, with %d workers", async (workers) => {
  const a = await named("a");
  await using b = await named("b");
  await using gateway = await startGateway({ upstream: [a.url, b.url], workers });
  const statuses = [];
  const client = async () => {
    while (statuses.length < 1200) statuses.push((await gateway.send("/")).status);
  };
  const load = Promise.all(Array.from({ length: 16 }, client));
  await until(() => a.seen.length > 100);
  await a[Symbol.asyncDispose]();
  await load;
  expect(new Set(statuses)).toEqual(new Set([200]));
  expect(b.seen.length).toBeGreaterThan(a.seen.length);
});

test.each([
  ["answers 503", (res) => res.writeHead(503).end()],
  ["hangs", () => {}],
])("an active check takes out a member that %s, and brings it back", async (_name, misbehave) => {
  let well = true;
  await using a = await startOrigin((req, res) => (req.url === "/up" && !well ? misbehave(res) : res.end("a")));
  await using b = await named("b");
  const toml = '[health]\npath = "/up"\ninterval = "50ms"\ntimeout = "500ms"';
  await using gateway = await startGateway({ upstream: [a.url, b.url], toml });
  well = false;
  await until(() => gateway.stderr().includes("member is failing"));
  expect(await texts(gateway, 4)).toBe("bbbb");
  well = true;
  await until(() => gateway.stderr().includes("healthy again"));
  expect(await texts(gateway, 4)).toContain("a");
});

test("the retry after a stale connection avoids a member that fails its checks", async () => {
  const used = new WeakSet();
  await using a = await startOrigin((req, res) => {
    if (req.url === "/stale" && used.has(req.socket)) return req.socket.destroy();
    used.add(req.socket);
    res.end("a");
  });
  await using b = await startOrigin((_req, res) => res.writeHead(503).end("b"));
  await using gateway = await startGateway({ upstream: [a.url, b.url], toml: '[health]\ninterval = "200ms"' });
  await until(() => gateway.stderr().includes("member is failing"));
  expect(await texts(gateway, 2)).toBe("aa");
  expect((await gateway.send("/stale")).text).toBe("a");
});

test("an upstream is reached by name", async () => {
  await using origin = await named("named");
  await using gateway = await startGateway({ upstream: `http://localhost:${origin.port}` });
  expect(await texts(gateway, 2)).toBe("namednamed");
  expect(origin.seen[0].headers.host).toBe(`localhost:${origin.port}`);
});

test.skipIf(process.platform === "win32")("an upstream is reached by a Unix socket, in either spelling", async () => {
  using home = folder();
  const [path, missing] = [`${home.dir}/app.sock`, `${home.dir}/none.sock`];
  const server = http.createServer((req, res) =>
    res.writeHead(302, { location: "http://localhost/in" }).end(`${req.headers.host}${req.url} `),
  );
  await once(server.listen(path), "listening");
  using _ = { [Symbol.dispose]: () => server.close().closeAllConnections() };
  await using gateway = await startGateway({
    upstream: [`unix:${missing}`, `unix:${path}`, `http://unix:${path}:/v1`],
  });
  expect(await texts(gateway, 3)).toBe("localhost/ localhost/v1/ localhost/ ");
  expect((await gateway.send("/")).headers.location).toBe(`${gateway.url}/in`);
  await until(() => gateway.stderr().includes("ENOENT"));
});

test("an NTLM login works on its own connection, and on no other", async () => {
  await using gateway = await startGateway({
    origin({ socket, headers }, res) {
      if (headers.authorization === "NTLM hello") socket.challenged = true;
      else if (headers.authorization === "NTLM proof") socket.signedIn = socket.challenged;
      res.writeHead(socket.signedIn ? 200 : 401).end();
    },
  });
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  const statuses = [];
  for (const headers of [{ authorization: "NTLM hello" }, { authorization: "NTLM proof" }, {}]) {
    statuses.push([(await gateway.send("/", { agent, headers })).status, (await gateway.send("/")).status]);
  }
  agent.destroy();
  expect(statuses).toEqual([
    [401, 401],
    [200, 401],
    [200, 401],
  ]);
});

test.skipIf(!findTool("prlimit"))("running out of descriptors is not the upstream's failure", async () => {
  await using origin = await startOrigin((_req, res) => res.setHeader("connection", "close").end("ok"));
  using home = folder({ "policies/a.toml": `upstream = "${origin.url}"\nhealth.interval = "20ms"` });
  await using gateway = await launch(home.dir, { flags: ["--workers", "1"] });
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  const limit = (count) => execFileSync("prlimit", ["--pid", `${gateway.child.pid}`, `--nofile=${count}:`]);
  expect((await gateway.send("/", { agent })).status).toBe(200);
  limit(3);
  for (let i = 0; i < 10; i++) {
    expect(faultName(await gateway.send("/", { agent }))).toBe("GatewayBusy");
    await Bun.sleep(20);
  }
  limit(1024);
  expect((await gateway.send("/", { agent })).status).toBe(200);
  agent.destroy();
  expect(gateway.stderr()).not.toContain("member is failing");
});

describe.skipIf(!findTool("openssl"))("https upstreams", () => {
  test("get the certificate and the name of each API's own settings, and a JWKS is verified whatever the environment says", async () => {
    const [own, ours] = [makeCertificate("DNS:app.test"), makeCertificate("DNS:gateway.test")];
    const options = { ...own, ca: ours.cert, requestCert: true, rejectUnauthorized: false };
    const server = https.createServer(options, ({ socket }, res) =>
      res.end(`${socket.servername} ${socket.authorized}`),
    );
    await once(server.listen(0, HOST), "listening");
    using _ = { [Symbol.dispose]: () => server.close().closeAllConnections() };
    const upstream = `https://${HOST}:${server.address().port}`;
    await using proxy = await startOrigin();
    await using gateway = await startGateway({
      upstream,
      env: {
        NODE_TLS_REJECT_UNAUTHORIZED: "0",
        HTTP_PROXY: proxy.url,
        HTTPS_PROXY: proxy.url,
        NO_PROXY: "",
        no_proxy: "",
      },
      files: { "policies/ca.pem": own.cert, "policies/cert.pem": ours.cert, "policies/key.pem": ours.key },
      toml: `upstream_ca = "ca.pem"
        api = [
          { path = "/mutual", upstream_name = "app.test", upstream_cert = "cert.pem", upstream_key = "key.pem" },
          { path = "/named", upstream_name = "app.test" },
          { path = "/misnamed", upstream_name = "other.test" },
          { path = "/jwks", auth.jwt = { jwks_url = "${upstream}", audience = "a" } },
        ]`,
    });
    expect([(await gateway.send("/mutual")).text, (await gateway.send("/named")).text]).toEqual([
      "app.test true",
      "app.test false",
    ]);
    expect((await gateway.send("/misnamed")).status).toBe(502);
    const authorization = `Bearer ${Buffer.from('{"alg":"RS256"}').toString("base64url")}.e30.AAAA`;
    expect(faultName(await gateway.send("/jwks", { headers: { authorization } }))).toBe("AuthUnavailable");
    expect([(await gateway.accessLog(4))[3].detail, proxy.seen]).toEqual([expect.stringContaining("TLS: "), []]);
  });

  test.each([
    ["a name that the certificate has", "DNS:localhost", "localhost", true, 200, "localhost"],
    ["an address that the certificate has", "IP:127.0.0.1", HOST, true, 200, "false"],
    ["another name", "DNS:other.test", "localhost", true, 502],
    ["an address that the certificate lacks", "DNS:localhost", HOST, true, 502],
    ["an unknown authority", "DNS:localhost", "localhost", false, 502],
  ])("%s", async (_name, names, host, trusted, status, serverName = undefined) => {
    const certificate = makeCertificate(names);
    let requests = 0;
    const server = https.createServer(certificate, async (req, res) => {
      requests++;
      res.setHeader("x-sni", `${req.socket.servername ?? false}`).end(Buffer.concat(await req.toArray()));
    });
    await once(server.listen(0, HOST), "listening");
    await using gateway = await startGateway({
      upstream: `https://${host}:${server.address().port}`,
      toml: trusted ? 'upstream_ca = "ca.pem"' : "",
      files: { "policies/ca.pem": certificate.cert },
    });
    const body = crypto.getRandomValues(Buffer.alloc(status === 200 ? 16 << 20 : 1));
    const reply = await gateway.send("/", { method: "POST", body });
    server.close().closeAllConnections();
    expect([reply.status, reply.headers["x-sni"], requests]).toEqual([status, serverName, status === 200 ? 1 : 0]);
    if (status === 200) expect(reply.bytes.equals(body)).toBe(true);
    else expect((await gateway.accessLog())[0].detail).toContain("TLS: ");
  });
});
