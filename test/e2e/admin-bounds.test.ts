import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { X509Certificate } from "node:crypto";
import { MAX_CONNECTIONS } from "../../src/admin/listener.ts";
import { MAX_API_REQUESTS } from "../../src/admin/server.ts";
import { parseMetrics } from "../admin/support.ts";
import { makeCertificate } from "../support/certificates.ts";
import { startGateway } from "../support/gateway.ts";
import { connect, freePort, HOST, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

const scrape = async (gateway) => parseMetrics((await gateway.admin("/metrics")).text);
const POST = `POST /api/explain HTTP/1.1\r\nHost: ${HOST}\r\n`;

/** Raw connections that have each sent `bytes`, for `using`. */
function crowd(port, count, bytes = "") {
  const sockets = Array.from({ length: count }, () => connect(port));
  for (const socket of sockets) socket.write(bytes);
  const end = () => {
    for (const socket of sockets) socket.destroy();
  };
  return { sockets, open: () => sockets.filter((socket) => !socket.destroyed).length, [Symbol.dispose]: end };
}

describe("the admin listener", () => {
  let gateway;
  beforeAll(async () => (gateway = await startGateway()));
  afterAll(() => gateway[Symbol.asyncDispose]());

  test.each([
    ["silent", ""],
    ["half-sent", "GET /healthz HTTP/1.1\r\nHo"],
    ["kept alive", `GET /healthz HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`],
  ])("closes the oldest of too many %s connections, and still answers", async (_, bytes) => {
    using callers = crowd(gateway.adminPort, MAX_CONNECTIONS * 3, bytes);
    await until(() => callers.open() <= MAX_CONNECTIONS);
    expect((await gateway.admin("/healthz")).status).toBe(200);
    expect((await scrape(gateway))['sluice_busy_total{bound="admin"}']).toBeGreaterThan(0);
  });

  test("refuses API requests past its bound, answers probes meanwhile, and recovers", async () => {
    {
      using _stalled = crowd(gateway.adminPort, MAX_API_REQUESTS * 2, `${POST}Content-Length: 9\r\n\r\n{`);
      await until(async () => (await gateway.admin("/api/status")).headers["retry-after"] === "1");
      for (const route of ["/healthz", "/readyz", "/metrics"]) expect((await gateway.admin(route)).status).toBe(200);
    }
    await until(async () => (await gateway.admin("/api/status")).status === 200);
  });

  test("refuses a chunked body over the limit", async () => {
    const chunk = `${(2 ** 20 + 1).toString(16)}\r\n${"a".repeat(2 ** 20 + 1)}\r\n0\r\n\r\n`;
    using caller = crowd(gateway.adminPort, 1, `${POST}Transfer-Encoding: chunked\r\n\r\n${chunk}`);
    expect(await until(() => caller.sockets[0].text)).toStartWith("HTTP/1.1 413 ");
  });
});

test("the gauges follow a proxy up to max_connections and back, and the admin listener answers throughout", async () => {
  await using gateway = await startGateway({ gateway: "max_connections = 20", workers: 2, origin: () => {} });
  const upload = `POST / HTTP/1.1\r\nHost: a.test\r\nContent-Length: 2000000\r\n\r\n${"a".repeat(1_500_000)}`;
  const stalled = "GET / HTTP/1.1\r\nHost: a.test\r\n\r\n";
  const idle = await scrape(gateway);
  {
    using _uploads = crowd(gateway.port, 2, upload);
    await until(async () => (await scrape(gateway)).sluice_spill_bytes > 0);
    using _stalled = crowd(gateway.port, 18, stalled);
    await until(async () => (await scrape(gateway)).sluice_requests_in_flight === 20);
    using _excess = crowd(gateway.port, 5, stalled);
    await until(async () => (await scrape(gateway))['sluice_busy_total{bound="max_connections"}'] >= 5);
    const full = await scrape(gateway);
    expect(full).toMatchObject({ sluice_connections_limit: 20, sluice_requests_in_flight: 20 });
    expect(full.sluice_connections).toBeGreaterThanOrEqual(20);
    expect(full.process_open_fds).toBeGreaterThan(idle.process_open_fds + 20);
    expect((await gateway.admin("/readyz")).status).toBe(200);
  }
  const gauges = ["connections", "requests_in_flight", "spill_bytes", "body_memory_bytes"].map(
    (name) => `sluice_${name}`,
  );
  await until(async () => {
    const metrics = await scrape(gateway);
    return gauges.every((name) => metrics[name] === 0);
  }, "the gauges to return to zero");
});

test.skipIf(!findTool("openssl"))("a certificate's end and an absent Redis are reported", async () => {
  const { cert, key } = makeCertificate("DNS:shop.test");
  const [tlsPort, redisPort] = [await freePort(), await freePort()];
  await using gateway = await startGateway({
    gateway: `redis = "redis://${HOST}:${redisPort}"
      tls = { listen = "${HOST}:${tlsPort}", certificates = [{ cert = "a.crt", key = "a.key" }] }`,
    toml: '[ip]\nrate = "9/s"',
    files: { "policies/a.crt": cert, "policies/a.key": key },
  });
  await gateway.send();
  await until(async () => (await scrape(gateway)).sluice_redis_up === 0);
  const expires = Date.parse(new X509Certificate(cert).validTo);
  const series = 'sluice_certificate_expiry_timestamp_seconds{file="policies/a.crt",name="shop.test"}';
  expect((await scrape(gateway))[series]).toBe(expires / 1000);
  const settings = JSON.parse((await gateway.admin("/api/settings")).text);
  expect(settings).toMatchObject({ redis: "down", certificates: [{ names: ["shop.test"], expires }] });
  expect(settings.listeners).toContainEqual({ role: "https", address: `${HOST}:${tlsPort}`, proxyProtocol: false });
});
