import { describe, expect, test } from "bun:test";
import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";
import { HeaderList } from "../../../src/http/headers.ts";
import { runResponseStages } from "../../../src/pipeline/stages.ts";
import { quotasOf } from "../../../src/policies/quota/quota.ts";
import { quotaUse } from "../../../src/policies/quota/use.ts";
import { answer } from "../../../src/policy/reply.ts";
import { diagnosticsOf, simulate } from "../../support/simulation.ts";

const KEYS = '[auth]\napi_keys = { ann = "ann-0123456789abcdef", bob = "bob-0123456789abcdef" }\n';
const as = (name, more = {}) => ({ headers: ["X-Api-Key", `${name}-0123456789abcdef`], ...more });
const quota = (name, limit, more = "", table = "quota") =>
  `[[${table}]]\nname = "${name}"\nlimit = "${limit}"\n${more}\n`;
const api = (path, more = "") => `[[api]]\npath = "${path}"\n${more}\n`;
const statuses = (results) => results.map(({ status }) => status);
const passing = (gateway, count, request) =>
  gateway.atOnce(count, request).filter(({ status }) => status === 200).length;

function headersOf({ exchange, reply = answer(200, new HeaderList(), "") }) {
  const { keys, values } = runResponseStages(exchange, reply, 0).headers;
  return Object.fromEntries(keys.map((key, index) => [key, values[index]]));
}

describe("a window is aligned to UTC", () => {
  test.each([
    ["s", "2031-05-05T10:20:30.250Z", "2031-05-05T10:20:31Z", 1],
    ["m", "2031-05-05T10:20:30Z", "2031-05-05T10:21:00Z", 60],
    ["h", "2031-05-05T23:20:30Z", "2031-05-06T00:00:00Z", 3600],
    ["day", "2032-02-28T12:00:00Z", "2032-02-29T00:00:00Z", 86_400],
    ["day", "2032-02-29T00:00:00Z", "2032-03-01T00:00:00Z", 86_400],
    ["month", "2031-01-31T23:59:59Z", "2031-02-01T00:00:00Z", 31 * 86_400],
    ["month", "2031-02-01T00:00:00Z", "2031-03-01T00:00:00Z", 28 * 86_400],
    ["month", "2032-02-28T23:59:59Z", "2032-03-01T00:00:00Z", 29 * 86_400],
    ["month", "2100-02-10T00:00:00Z", "2100-03-01T00:00:00Z", 28 * 86_400],
    ["month", "2031-04-30T08:00:00Z", "2031-05-01T00:00:00Z", 30 * 86_400],
    ["month", "2031-12-31T23:00:00Z", "2032-01-01T00:00:00Z", 31 * 86_400],
  ])("2/%s, used up at %s, is back at %s", async (period, at, reset, seconds) => {
    const gateway = await simulate(quota("q", `2/${period}`));
    const wait = Date.parse(reset) - Date.parse(at);
    gateway.clock.setDate(Date.parse(at));
    const results = gateway.atOnce(3);
    expect(statuses(results)).toEqual([200, 200, 429]);
    expect(headersOf(results[2])).toMatchObject({
      "retry-after": `${Math.ceil(wait / 1000)}`,
      "ratelimit-policy": `"q";q=2;w=${seconds}`,
    });
    gateway.clock.advance(wait - 1);
    expect(gateway.send().fault.name).toBe("QuotaExceeded");
    gateway.clock.advance(1);
    expect(passing(gateway, 3)).toBe(2);
  });

  test("a date that was wrong locks nobody out once it is corrected", async () => {
    const gateway = await simulate(quota("q", "1/day"));
    gateway.clock.setDate(Date.UTC(2099, 0));
    expect(passing(gateway, 2)).toBe(1);
    gateway.clock.setDate(Date.UTC(2031, 0));
    expect(headersOf(gateway.send())["x-ratelimit-reset"]).toBe("86400");
  });
});

describe("a count belongs to its table", () => {
  test.each([
    ["the gateway's covers every API", api("/a") + api("/b"), quota("q", "3/day", "", "gateway.quota"), 3],
    ["a file's covers its APIs", quota("q", "3/day") + api("/a") + api("/b"), "", 3],
    [
      "equal tables of two APIs are two",
      ["/a", "/b"].map((path) => api(path, quota("q", "3/day", "", "api.quota"))).join(""),
      "",
      6,
    ],
  ])("%s", async (_, toml, shared, total) => {
    const gateway = await simulate(toml, shared);
    expect(passing(gateway, 5, { path: "/a" }) + passing(gateway, 5, { path: "/b" })).toBe(total);
  });

  test("it outlives a reload, and a new limit applies to it", async () => {
    const gateway = await simulate(quota("q", "2/month"));
    expect(passing(gateway, 5)).toBe(2);
    await gateway.reload(`# moved down\n${quota("other", "100/day")}${quota("q", "3/month")}`);
    expect(passing(gateway, 5)).toBe(1);
  });
});

test.each([
  ["consumers, wherever they call from", KEYS, "consumer", as("ann"), as("ann", { peer: "192.0.2.2" }), as("bob")],
  ["addresses, without [auth]", "", "consumer", {}, {}, { peer: "192.0.2.2" }],
  ["addresses, whoever calls", KEYS, "ip", as("ann"), as("bob"), as("ann", { peer: "192.0.2.2" })],
  ["IPv6 networks", "", "ip", { peer: "2001:db8::1" }, { peer: "2001:db8::2" }, { peer: "2001:db8:1::1" }],
  [
    "a header's values",
    "",
    "header:X-Team",
    { headers: ["X-Team", "a"] },
    { headers: ["x-team", "a"], peer: "192.0.2.2" },
    { headers: ["X-Team", "b"] },
  ],
  [
    "an address from a header that names it",
    "",
    "header:X-Team",
    {},
    { headers: ["X-Team", ""] },
    { headers: ["X-Team", "192.0.2.1"] },
  ],
])("it tells apart %s", async (_, auth, by, first, same, other) => {
  const gateway = await simulate(auth + quota("q", "1/day", `by = "${by}"`));
  expect(statuses([first, same, other].map(gateway.send))).toEqual([200, 429, 200]);
});

test('with by = "all", every client shares one count', async () => {
  const gateway = await simulate(KEYS + quota("q", "1/day", 'by = "all"'));
  expect(statuses([as("ann"), as("bob", { peer: "192.0.2.2" })].map(gateway.send))).toEqual([200, 429]);
});

test("a count's identity is what earlier releases stored", async () => {
  const gateway = await simulate(KEYS + quota("q", "1/month"));
  const { exchange } = gateway.send(as("ann"));
  const { id, quota: checksum, tag } = quotasOf(exchange.api)[0].counterFor(exchange);
  const sha256 = (text) => createHash("sha256").update(text).digest("hex");
  const table = '["case.toml","q","consumer"]';
  expect([Buffer.from(id.buffer).toString("hex"), checksum, tag]).toEqual([
    sha256(JSON.stringify([table, "month", "=ann"])).slice(0, 32),
    crc32(table) | 0,
    sha256("=ann").slice(0, 8),
  ]);
});

test("an override has its own count and period, and 0 shuts its client out", async () => {
  const gateway = await simulate(KEYS + quota("q", "1/day", 'overrides = { ann = "3/h", bob = "0/day" }'));
  expect([passing(gateway, 5, as("ann")), passing(gateway, 5, as("bob"))]).toEqual([3, 0]);
  gateway.clock.advance(3_600_000);
  expect(passing(gateway, 5, as("ann"))).toBe(3);
  const byAddress = await simulate(quota("q", "1/day", 'by = "ip"\noverrides = { "2001:DB8::7" = "2/day" }'));
  expect(passing(byAddress, 5, { peer: "2001:db8::9" })).toBe(2);
});

test("all must pass, a refusal takes from none, and the longest wait is the one told", async () => {
  const gateway = await simulate(quota("daily", "5/day") + quota("brief", "2/m") + quota("hourly", "4/h"));
  const results = gateway.atOnce(10);
  expect(headersOf(results[0])).toEqual({
    "x-ratelimit-limit": "2",
    "x-ratelimit-remaining": "1",
    "x-ratelimit-reset": "60",
    ratelimit: '"brief";r=1;t=60',
    "ratelimit-policy": '"daily";q=5;w=86400, "brief";q=2;w=60, "hourly";q=4;w=3600',
  });
  gateway.clock.advance(60_000);
  expect(passing(gateway, 10)).toBe(2);
  const refused = gateway.send();
  expect(refused.exchange.decidedBy.name).toBe("hourly");
  expect(headersOf(refused)).toMatchObject({ "retry-after": "3540", ratelimit: '"hourly";r=0;t=3540' });
  gateway.clock.advance(3_600_000);
  expect(passing(gateway, 10)).toBe(1);
});

test("a dry run is recorded, refuses nothing, sends no header, and stops no other count", async () => {
  const gateway = await simulate(quota("trial", "1/day", "dry_run = true") + quota("real", "3/day"));
  const results = gateway.atOnce(4);
  expect(statuses(results)).toEqual([200, 200, 200, 429]);
  expect(results.map(({ exchange }) => exchange.findings?.[0].applied.name)).toEqual([
    undefined,
    "trial",
    "trial",
    "trial",
  ]);
  expect(headersOf(results[0])["ratelimit-policy"]).toBe('"real";q=3;w=86400');
});

test("a request that [auth] refuses takes nothing", async () => {
  const gateway = await simulate(KEYS + quota("q", "1/day", 'by = "ip"'));
  expect(statuses([gateway.send(), gateway.send(as("ann"))])).toEqual([401, 200]);
});

test("any name is safe in a header", async () => {
  const gateway = await simulate(`[[quota]]\nname = 'a "b" \\ é'\nlimit = "1/day"`);
  expect(headersOf(gateway.send()).ratelimit).toBe('"a \\"b\\" \\\\ %C3%A9";r=0;t=86400');
});

test("a flood of keys pushes no count out and leaves room for other quotas, until its window is over", async () => {
  const flooded = api("/open", quota("open", "1/h", 'by = "header:X-Team"', "api.quota"));
  const gateway = await simulate(flooded + api("/other", quota("other", "1/day", "", "api.quota")));
  const team = (name) => gateway.send({ path: "/open", headers: ["X-Team", `${name}`] });
  const flood = Array.from({ length: 200 }, (_, i) => team(i));
  expect(flood.filter(({ status }) => status === 200)).toHaveLength(48);
  expect(flood.at(-1).fault).toMatchObject({ name: "GatewayBusy", extras: { bound: "quota_counts" } });
  expect(statuses([team(0), team(47), gateway.send({ path: "/other" })])).toEqual([429, 429, 200]);
  gateway.clock.advance(3_600_000);
  expect(statuses([team("new"), gateway.send({ path: "/other" })])).toEqual([200, 429]);
});

test("the dashboard gets each client's use, and never a header's value", async () => {
  const tables =
    quota("daily", "4/day", 'overrides = { ann = "10/month" }') + quota("keys", "9/h", 'by = "header:X-Api-Key"');
  const gateway = await simulate(KEYS + tables);
  const [{ exchange }] = [...gateway.atOnce(3, as("ann")), ...gateway.atOnce(2, as("bob"))];
  const uses = () => quotaUse(gateway.quotaMemory, exchange.site, gateway.clock.date());
  const digest = expect.stringMatching(/^#[0-9a-f]{8}$/);
  expect(uses().map(({ quota, key, used, limit }) => [quota.name, key, used, limit])).toEqual([
    ["daily", "bob", 2, 4],
    ["daily", "ann", 3, 10],
    ["keys", digest, 3, 9],
    ["keys", digest, 2, 9],
  ]);
  gateway.clock.advance(86_400_000);
  expect(uses()).toMatchObject([{ key: "ann", resetsAt: Date.UTC(2030, 1) }]);
});

test.each([
  ["limit = 1000", /needs a period/],
  ['limit = "1000/week"', /not a quota/],
  ['limit = "1.5/day"', /not a quota/],
  ['limit = "5/10s"', /not a quota/],
  ['limit = "1000000000000000/day"', /too high/],
  ['limit = "1/day"\nby = "header:"', /tell clients apart/],
  ['limit = "1/day"\nby = "cookie:sid"', /tell clients apart/],
  ['limit = "1/day"\noverrides = { a = "lots" }', /not a quota/],
  ['limit = "1/day"\nby = "ip"\noverrides = { partner = "2/day" }', /not an address/],
  ['limit = "1/day"\nby = "all"\noverrides = { a = "2/day" }', /one count/],
])("%j is an error", async (keys, message) => {
  expect(await diagnosticsOf(`[[quota]]\n${keys}`)).toEqual([expect.stringMatching(message)]);
});
