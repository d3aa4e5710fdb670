import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { MAX_CONNECTIONS } from "../../src/admin/listener.ts";
import { MAX_API_REQUESTS } from "../../src/admin/server.ts";
import { parseMetrics } from "../admin/support.ts";
import { startGateway } from "../support/gateway.ts";
import { connect, HOST, until } from "../support/http.ts";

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
