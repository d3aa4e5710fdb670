import { describe, expect, test } from "bun:test";
import { diagnosticsOf, simulate } from "../support/simulation.ts";

const BEHIND_PROXY = 'trusted_proxies = ["10.0.0.0/8"]';
const statuses = (results) => results.map((result) => result.status);

describe("lists", () => {
  test.each([
    ['deny = ["192.0.2.0/24", "2001:db8::/32"]', { "192.0.2.9": 403, "2001:db8::1": 403, "192.0.3.1": 200 }],
    ['allow = "192.0.2.0/24"', { "192.0.2.9": 200, "192.0.3.1": 403, "::1": 403 }],
    ['allow = "192.0.2.0/24"\ndeny = "192.0.2.9"', { "192.0.2.9": 403, "192.0.2.8": 200, "192.0.3.1": 403 }],
    ["deny = []", { "192.0.2.9": 200 }],
    ["allow = []", { "192.0.2.9": 403 }],
  ])("%s", async (keys, expected) => {
    const { send } = await simulate(`[ip]\n${keys}`);
    expect(statuses(Object.keys(expected).map((peer) => send({ peer })))).toEqual(Object.values(expected));
  });
});

describe("source", () => {
  const both = ["X-Forwarded-For", "198.51.100.1, 203.0.113.1, 10.0.0.2", "X-Real-IP", "203.0.113.2"];
  test.each([
    ["", "", "10.0.0.1", both, "10.0.0.1"],
    ["", BEHIND_PROXY, "10.0.0.1", both, "203.0.113.1"],
    ["", BEHIND_PROXY, "192.0.2.1", both, "192.0.2.1"],
    ["peer", BEHIND_PROXY, "10.0.0.1", both, "10.0.0.1"],
    ["x-forwarded-for", BEHIND_PROXY, "10.0.0.1", [...both, "X-Forwarded-For", "[2001:db8::1]:4"], "2001:db8::1"],
    ["x-forwarded-for", BEHIND_PROXY, "10.0.0.1", ["X-Real-IP", "203.0.113.2"], "10.0.0.1"],
    ["x-real-ip", BEHIND_PROXY, "10.0.0.1", both, "203.0.113.2"],
    ["x-real-ip", BEHIND_PROXY, "10.0.0.1", [...both, "X-Real-IP", "203.0.113.3"], "203.0.113.3"],
    ["x-real-ip", BEHIND_PROXY, "10.0.0.1", ["X-Forwarded-For", "203.0.113.1"], "10.0.0.1"],
    ["x-real-ip", BEHIND_PROXY, "10.0.0.1", ["X-Real-IP", "unknown"], "10.0.0.1"],
    ["x-real-ip", BEHIND_PROXY, "192.0.2.1", both, "192.0.2.1"],
  ])("%j with %j, from %s with %j, is %s", async (source, gateway, peer, headers, client) => {
    const { send } = await simulate(`[ip]\ndeny = "${client}"\n${source && `source = "${source}"`}`, gateway);
    const { exchange, fault } = send({ peer, headers });
    expect([exchange.clientIp, fault.name]).toEqual([client, "IpDenied"]);
  });
});

describe("limits", () => {
  test("at 10 a minute, a request under 6 s after the last accepted one gets 503", async () => {
    const { send, clock } = await simulate('[ip]\nrate = "10/m"');
    const results = [0, 1, 2999, 2999, 1, 5999].map((ms) => {
      clock.advance(ms);
      return send();
    });
    expect(statuses(results)).toEqual([200, 503, 503, 503, 200, 503]);
    expect(results.slice(1, 4).map(({ reply }) => reply.headers.get("retry-after"))).toEqual(["6", "3", "1"]);
    expect(results[1].fault.name).toBe("IpRateExceeded");
  });

  test("a burst passes without waiting, and comes back at the rate", async () => {
    const { atOnce, clock } = await simulate('[ip]\nrate = "10/s"\nburst = 2');
    expect(statuses(atOnce(4))).toEqual([200, 200, 200, 503]);
    clock.advance(200);
    expect(statuses(atOnce(3))).toEqual([200, 200, 503]);
  });

  test("max_connections counts each client's requests until they end", async () => {
    const { send, atOnce } = await simulate("[ip]\nmax_connections = 2");
    const [first, , third] = atOnce(3);
    expect([third.status, third.fault.name]).toEqual([503, "IpConnectionsExceeded"]);
    expect(send({ peer: "192.0.2.2" }).status).toBe(200);
    third.exchange.end();
    expect(send().status).toBe(503);
    first.exchange.end();
    expect(statuses(atOnce(2))).toEqual([200, 503]);
  });

  test.each([
    ["", [200, 503, 200]],
    ["ipv6_prefix = 48", [200, 503, 503]],
    ["ipv6_prefix = 128", [200, 200, 200]],
  ])("IPv6 neighbours with %j", async (key, expected) => {
    const { send } = await simulate(`[ip]\nrate = "1/h"\n${key}`);
    expect(statuses(["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"].map((peer) => send({ peer })))).toEqual(expected);
  });

  test("a denied request costs no budget", async () => {
    const { send, reload } = await simulate('[ip]\nrate = "1/h"\ndeny = "192.0.2.1"');
    expect(send().status).toBe(403);
    await reload('[ip]\nrate = "1/h"');
    expect(send().status).toBe(200);
  });
});

test("a dry run counts and records each refusal, and lets the request pass", async () => {
  const { atOnce, clock } = await simulate(
    '[ip]\ndry_run = true\ndeny = "192.0.2.1"\nrate = "1/s"\nmax_connections = 2',
  );
  const results = atOnce(2);
  clock.advance(1000);
  results.push(...atOnce(2));
  expect(statuses(results)).toEqual([200, 200, 200, 200]);
  expect(results.map(({ exchange }) => exchange.findings.map(({ fault }) => fault.name))).toEqual([
    ["IpDenied"],
    ["IpDenied", "IpRateExceeded"],
    ["IpDenied"],
    ["IpDenied", "IpConnectionsExceeded"],
  ]);
});

test.each([
  ['source = "x-real-ip"', "error", "needs trusted proxies"],
  ['source = "x-forwarded-for"', "error", "needs trusted proxies"],
  ['deny = ["10.0.0.0/8", "10.0.0.256"]', "error", '"10.0.0.256" is not an address'],
  ["burst = 5", "error", "burst needs a rate"],
  ["rate = 10", "error", "a rate needs a period"],
  ["max_connections = -1", "error", "0"],
  ["ipv6_prefix = 129", "error", "128"],
  ["ipv6_prefix = 48", "warning", "has no effect"],
  ["allow = []", "warning", "every client is refused"],
])("loading %s gives an %s", async (line, severity, message) => {
  const [only, ...rest] = await diagnosticsOf(`[ip]\n${line}`);
  const place = `${severity} at ${line}: `;
  expect([only.slice(0, place.length), rest]).toEqual([place, []]);
  expect(only.slice(place.length)).toContain(message);
});
