import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import fs from "node:fs";
import zlib from "node:zlib";
import { faultName, startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { startRawOrigin } from "../support/raw.ts";
import { reloadAfter } from "../support/runtime.ts";

const MIB = 2 ** 20;
const LARGE = Buffer.alloc(30 * MIB, "y");
const JSON_TYPE = { "content-type": "application/json" };

async function metric(gateway, name) {
  const { text } = await gateway.admin("/metrics");
  return Number(
    text
      .split("\n")
      .find((line) => line.startsWith(`sluice_${name} `))
      ?.split(" ")[1],
  );
}

const idle = (gateway) =>
  until(async () => (await metric(gateway, "body_memory_bytes")) + (await metric(gateway, "spill_bytes")) === 0);

function upload(gateway, path, length, sent = length) {
  const client = gateway.connect();
  client.write(`POST ${path} HTTP/1.1\r\nHost: a.test\r\nContent-Length: ${length}\r\n\r\n`);
  client.write(Buffer.alloc(sent, "x"));
  return client;
}

describe("with small totals on two workers", () => {
  let stalled;
  let gateway;
  beforeAll(async () => {
    stalled = await startRawOrigin(() => {}, { reads: false });
    gateway = await startGateway({
      workers: 2,
      gateway: 'body_memory = "1MiB"\nmax_spill = "16MiB"',
      origin: (req, res, { body }) => res.end(req.method === "GET" ? LARGE : `${body.length}`),
      toml: `[[api]]\npath = "/"
[[api]]\npath = "/streamed"\nforward = { request_buffering = false }
[[api]]\npath = "/stalled"\nupstream = "${stalled.url}"`,
    });
  });
  afterAll(async () => {
    await gateway[Symbol.asyncDispose]();
    await stalled[Symbol.asyncDispose]();
  });

  test("a stalled API gets GatewayBusy while another has room, and an upload in progress finishes", async () => {
    const begun = upload(gateway, "/", 2 * MIB, MIB);
    await until(async () => (await metric(gateway, "spill_bytes")) === 2 * MIB);
    const clients = Array.from({ length: 12 }, () => upload(gateway, "/stalled", 2 * MIB));
    await until(() => clients.filter(({ text }) => text.includes("GatewayBusy")).length >= 6);
    expect(clients.find(({ text }) => text).text).toMatch(/^HTTP\/1.1 503 .*Retry-After: 1\r\n.*X-Request-Id: \w{32}/s);
    expect(await metric(gateway, "spill_bytes")).toBeLessThanOrEqual(14 * MIB);

    expect((await gateway.send("/", { method: "POST", body: Buffer.alloc(MIB) })).text).toBe(`${MIB}`);
    begun.write(Buffer.alloc(MIB));
    await until(() => begun.text.endsWith(`${2 * MIB}`));
    expect(await metric(gateway, 'busy_total{bound="max_spill"}')).toBeGreaterThanOrEqual(6);
    expect((await gateway.accessLog(6)).find(({ status }) => status === 503).detail).toStartWith("max_spill");
    for (const client of [begun, ...clients]) client.destroy();
    await idle(gateway);
  });

  test("small bodies spill once memory is full", async () => {
    const clients = Array.from({ length: 30 }, () => upload(gateway, "/", 100_001, 100_000));
    await until(async () => (await metric(gateway, "spill_bytes")) > 1.5 * MIB);
    expect(await metric(gateway, "body_memory_bytes")).toBeLessThanOrEqual(MIB);
    for (const client of clients) client.write("x");
    await until(() => clients.every(({ text }) => text.endsWith("100001")));
    for (const client of clients) client.destroy();
    await idle(gateway);
  });

  test("streams in both directions are whole, however little room there is", async () => {
    const body = crypto.getRandomValues(Buffer.alloc(3 * MIB));
    const uploads = Array.from({ length: 6 }, () => gateway.send("/streamed", { method: "POST", body }));
    const downloads = await Promise.all([gateway.send("/"), gateway.send("/")]);
    expect(downloads.map(({ bytes }) => bytes.length)).toEqual([30 * MIB, 30 * MIB]);
    await Promise.all(uploads);
    expect(gateway.seen.filter((seen) => seen.url === "/streamed" && seen.body.equals(body))).toHaveLength(6);
    await idle(gateway);
  });

  test("a reload to max_spill = 0 keeps bodies in memory, as far as that goes", async () => {
    const toml = '[gateway]\nbody_memory = "4MiB"\nmax_spill = 0';
    expect(await reloadAfter(gateway, () => fs.writeFileSync(`${gateway.dir}/policies/gateway.toml`, toml))).toBe(true);
    expect((await gateway.send("/", { method: "POST", body: Buffer.alloc(MIB) })).text).toBe(`${MIB}`);
    expect(faultName(await gateway.send("/", { method: "POST", body: Buffer.alloc(5 * MIB) }))).toBe("GatewayBusy");
    await idle(gateway);
  });

  test("with nowhere to spill, an API whose clients do not read is refused, and no other", async () => {
    const clients = [];
    await until(async () => {
      clients.push(gateway.connect().pause());
      clients.at(-1).write("GET / HTTP/1.1\r\nHost: a.test\r\n\r\n");
      return (await gateway.send("/", { method: "POST" })).status === 503;
    });
    expect((await gateway.send("/streamed", { method: "POST", body: "abc" })).text).toBe("3");
    for (const client of clients) client.destroy();
    await idle(gateway);
    expect((await gateway.send("/", { method: "POST" })).status).toBe(200);
  });
});

test("a stalled API leaves requests for the others", async () => {
  await using gateway = await startGateway({
    gateway: "max_connections = 40",
    origin: (req, res) => req.url === "/stalled" || res.end(),
    toml: '[[api]]\npath = "/"\n[[api]]\npath = "/stalled"',
  });
  for (let held = 1; held <= 22; held++) {
    gateway.connect().write("GET /stalled HTTP/1.1\r\nHost: a.test\r\n\r\n");
    await until(() => gateway.seen.length === held);
  }
  expect(faultName(await gateway.send("/stalled"))).toBe("GatewayBusy");
  expect((await gateway.send("/")).status).toBe(200);
});

test("decoders take turns within body_memory, and every body gets its verdict", async () => {
  await using gateway = await startGateway({
    gateway: 'body_memory = "40MiB"',
    toml: "[json_threat]\ncontainer_depth = 2",
  });
  const params = { [zlib.constants.BROTLI_PARAM_LGWIN]: 24, [zlib.constants.BROTLI_PARAM_QUALITY]: 2 };
  const bodies = ["0", "[[0]]"].map((last) =>
    zlib.brotliCompressSync(`[${'"abcdefg",'.repeat(400_000)}${last}]`, { params }),
  );
  const headers = { ...JSON_TYPE, "content-encoding": "br" };
  let done = false;
  const sending = Array.from({ length: 20 }, (_, i) =>
    gateway.send("/", { method: "POST", headers, body: bodies[i % 2] }),
  );
  const replies = Promise.all(sending).finally(() => (done = true));
  let most = 0;
  while (!done) most = Math.max(most, await metric(gateway, "body_memory_bytes"));
  expect((await replies).map(({ status }) => status)).toEqual(sending.map((_, i) => (i % 2 ? 500 : 200)));
  expect(most).toBeWithin(16 * MIB, 40 * MIB);
  await idle(gateway);
});

test("a reply too large to check passes whole unless the check is enforced", async () => {
  const api = (name, keys) => `[[api]]\npath = "/${name}"\njson_threat = { source = "response", ${keys} }\n`;
  const text = JSON.stringify(Array.from({ length: 200_000 }, (_, i) => i));
  await using gateway = await startGateway({
    toml: `[forward]\nmax_body = "200KiB"\n${api("dry", "dry_run = true")}${api("on", "continue_on_error = true")}${api("strict", "status = 500")}`,
    origin: (req, res) => res.writeHead(200, JSON_TYPE).end(text.slice(0, Number(req.headers.size))),
  });
  for (const size of [200 * 1024 + 1, text.length]) {
    for (const path of ["/dry", "/on"]) {
      expect((await gateway.send(path, { headers: { size } })).text === text.slice(0, size)).toBe(true);
    }
    expect((await gateway.send("/strict", { headers: { size } })).status).toBe(502);
  }
  const [dry, on] = await gateway.accessLog(2);
  expect([dry.findings[0].why, on.findings[0].why]).toEqual(["dry_run", "continue_on_error"]);
});
