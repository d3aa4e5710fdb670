// The example folder, on a live gateway and through `explain`.
import { afterAll, beforeAll, expect, test } from "bun:test";
import { createHmac } from "node:crypto";
import { loadConfig } from "../../src/config/load.ts";
import { EXAMPLE, EXAMPLE_SERVICES } from "../../src/demo/example.ts";
import { explain } from "../../src/offline/explain.ts";
import { POLICIES } from "../../src/policies/index.ts";
import { ROOT, sluice, startGateway } from "../support/gateway.ts";
import { until } from "../support/http.ts";

const JSON_TYPE = { "content-type": "application/json" };
const PARTNER = { host: "partners.example.com", "x-api-key": "example-acme-key" };
const PREFLIGHT = { "access-control-request-method": "POST", "access-control-request-headers": "x-a" };
const SIGNED = {
  "x-hub-signature-256": `sha256=${createHmac("sha256", "example-webhook-secret").update("paid").digest("hex")}`,
};

// What is sent, then the status and the policy that decides.
const REQUESTS = [
  ["GET", "/a/../b%2Fc?x='1'", { connection: "x-hop", "x-hop": "1", "x-consumer": "root" }, undefined, 200, undefined],
  ["GET", "/", { "x-forwarded-for": "203.0.113.9" }, undefined, 403, "ip"],
  ["POST", "/login", { "x-forwarded-for": "198.51.100.7" }, "user=a", 200, undefined],
  ["GET", "/checkout?step=1", {}, undefined, 308, "forward"],
  ["GET", "/checkout", { "x-forwarded-proto": "https" }, undefined, 200, undefined],
  ["POST", "/upload", {}, "x".repeat(2 ** 20 + 1), 413, "forward"],
  ["OPTIONS", "/orders", { ...PREFLIGHT, origin: "https://app.example.com" }, undefined, 204, "cors"],
  ["OPTIONS", "/orders", { ...PREFLIGHT, origin: "https://other.example" }, undefined, 204, "cors"],
  ["POST", "/cart", { cookie: "session=alice", origin: "https://app.example.com" }, "", 403, "csrf"],
  ["GET", "/cart", { cookie: "session=alice" }, undefined, 200, undefined],
  ["POST", "/orders", JSON_TYPE, '{"sku": "hat"}', 200, undefined],
  ["POST", "/ORDERS//", JSON_TYPE, "[[[[1]]]]", 400, "json_threat"],
  ["POST", "/orders", { ...JSON_TYPE, "transfer-encoding": "chunked" }, "{", 400, "json_threat"],
  ["GET", "/search?q=hat", {}, undefined, 200, undefined],
  ["HEAD", "/hello", {}, undefined, 200, undefined],
  ["GET", "/users/7", {}, undefined, 200, undefined],
  ["GET", "/catalog/item-42.html?a=1", {}, undefined, 200, undefined],
  ["POST", "/webhooks/payments", SIGNED, "paid", 200, undefined],
  ["POST", "/webhooks/payments", SIGNED, "unpaid", 401, "plugin"],
  ["GET", "/v1/stock", { host: PARTNER.host }, undefined, 401, "auth"],
  ["GET", "/v1/stock", PARTNER, undefined, 200, undefined],
  ["PUT", "/v1/stock", { ...PARTNER, ...JSON_TYPE }, "[1,2,3,4,5,6]", 400, "json_threat"],
  ["POST", "/wholesale/orders", { ...PARTNER, "x-api-key": "example-globex-key" }, "", 403, "require"],
  ["POST", "/wholesale/orders", { ...PARTNER, ...JSON_TYPE }, '{"sku": "hat", "count": 9}', 400, "openapi"],
  ["POST", "/wholesale/orders", { ...PARTNER, ...JSON_TYPE }, '{"sku": "hat", "count": 10}', 200, undefined],
  ["GET", "/v2", PARTNER, undefined, 404, undefined],
  ["GET", "/../etc", {}, undefined, 400, undefined],
];

let gateway;
let snapshot;
beforeAll(async () => {
  gateway = await startGateway({
    files: (url) => ({
      ...Object.fromEntries(
        Object.entries(EXAMPLE).map(([name, text]) => [name, text.replace(EXAMPLE_SERVICES, new URL(url).host)]),
      ),
      "policies/case.toml": `hosts = "unused.test"\nupstream = "${url}"`,
    }),
    origin: (_req, res) => res.writeHead(200, { "content-length": 0 }).end(),
  });
  ({ snapshot } = await loadConfig({ dir: gateway.dir }));
});
afterAll(() => gateway[Symbol.asyncDispose]());

/** Header lines without what belongs to a connection or a moment. */
function comparable(flat) {
  const lines = flat.flatMap((name, i) =>
    i % 2 === 0 ? [`${name.toLowerCase()}: ${snapshot.redact(flat[i + 1])}`] : [],
  );
  return lines
    .filter((line) => !/^(date|connection|keep-alive):/.test(line))
    .map((line) => line.replace(/^(expires: |set-cookie: x-csrf-token=)[^;]+/, "$1"))
    .sort();
}

test.each(REQUESTS.map((row, i) => [row[0], row[1], `row-${i}`, ...row.slice(2)]))(
  "%s %s (%s)",
  async (method, target, id, own, body, status, policy) => {
    const headers = { host: "shop.example.com", "x-request-id": id, ...own };
    const told = await explain(snapshot, { method, url: target, headers: Object.entries(headers), body });
    const decider = told.stages.find((stage) => stage.verdict !== "pass");
    expect([told.response.status, decider?.policy]).toEqual([status, policy]);

    const reply = await gateway.send(target, { method, headers, body });
    expect([reply.status, reply.text]).toEqual([status, told.response.body]);
    expect(comparable(reply.rawHeaders)).toEqual(comparable(told.response.headers.flat()));

    const logged = await until(async () => (await gateway.accessLog()).find((entry) => entry.id === id));
    expect([logged.api || undefined, logged.fault, logged.policy, logged.client]).toEqual([
      told.api?.name,
      told.fault?.name,
      decider?.name,
      told.request.clientIp,
    ]);

    const seen = gateway.seen.find((entry) => entry.headers["x-request-id"] === id);
    const { upstream } = told;
    expect(seen && [seen.method, gateway.origin.url + seen.url, comparable(seen.rawHeaders), `${seen.body}`]).toEqual(
      upstream ? [upstream.method, upstream.url, comparable(upstream.headers.flat()), upstream.body] : undefined,
    );
  },
);

test("the table trips every policy that can refuse one request to the example", () => {
  // [quota] and [load] need a second request, and the example's [nginx] only rewrites.
  const untripped = POLICIES.filter(({ key, refuses }) => refuses && !REQUESTS.some((row) => row[5] === key));
  expect(untripped.map(({ key }) => key)).toEqual(["quota", "nginx", "load"]);
});

test("the example's own cases pass", () => {
  expect(sluice(["test", ROOT])).toMatchObject({ status: 0, stdout: expect.stringMatching(/\d+ passed, 0 failed/) });
});
