import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { AccessFormat } from "../../src/log/access-line.ts";
import { AccessLog } from "../../src/log/access-log.ts";
import { Exchange } from "../../src/policy/exchange.ts";
import { Fault } from "../../src/policy/fault.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";

const START = Date.UTC(2031, 1, 3, 4, 5, 6, 7) + 0.9;
const site = { redact: (text) => text.replaceAll("hunter2", "***") };

function exchange(changes = {}, request = {}, { api = "orders", at = START, on = site } = {}) {
  const head = { id: "r1", clientIp: "192.0.2.1", method: "GET", host: "shop.test", target: "/a", path: "/a" };
  const made = new Exchange(on, { clock: { now: () => at } }, { ...head, ...request }, { name: api });
  return Object.assign(made, { status: 200, completed: true }, changes);
}

const entry = (...parts) => JSON.parse(new AccessFormat().line(exchange(...parts)));

test("a proxied request is one line with its timings", () => {
  const done = { bytesIn: 3, bytesOut: 58, durationMs: 12.0456, upstreamMs: 0.5, upstream: "http://10.0.0.5:3000" };
  expect(new AccessFormat().line(exchange(done))).toBe(
    '{"time":"2031-02-03T04:05:06.007Z","id":"r1","client":"192.0.2.1","method":"GET","host":"shop.test","path":"/a",' +
      '"api":"orders","status":200,"bytes_in":3,"bytes_out":58,"duration_ms":12.046,"upstream":"http://10.0.0.5:3000",' +
      '"upstream_ms":0.5}\n',
  );
});

test("lines follow the date when it is corrected", () => {
  const clock = new SimulatedClock(START);
  const times = [];
  const log = new AccessLog((text) => times.push(JSON.parse(text).time.slice(0, 19)), clock);
  for (const date of ["2031-02-03T05:00:00", "2029-01-01T00:00:00"]) {
    clock.setDate(Date.parse(`${date}.500Z`));
    log.add(exchange());
    log.flush();
    expect(times.at(-1)).toBe(date);
  }
});

test("a refusal names its fault, cause, policy and consumer, and what was let pass", () => {
  const fault = new Fault("Overloaded", 429, "Too many", { detail: "the queue is full" });
  const findings = [{ applied: { name: "ip" }, fault: new Fault("IpDenied", 403, "No"), why: "dry_run" }];
  expect(entry({ status: 429, fault, decidedBy: { name: "load" }, consumer: "zoë", findings })).toMatchObject({
    fault: "Overloaded",
    detail: "the queue is full",
    policy: "load",
    consumer: "zoë",
    findings: [{ why: "dry_run", policy: "ip", fault: "IpDenied" }],
  });
});

test("a request without an API has no api field, and a cut reply is marked", () => {
  const logged = entry({ completed: false }, {}, { api: "" });
  expect(logged).not.toHaveProperty("api");
  expect(logged.incomplete).toBe(true);
});

describe("the path", () => {
  test.each([
    ["leaves the query out", { target: "/a?token=1" }, "/a"],
    ["is the client's, not the rewritten one", { target: "/old/%2F", path: "/new" }, "/old/%2F"],
    ["leaves out a full URL's password", { target: "http://u:pw@shop.test/a?x" }, "/a"],
    ["is empty for a full URL that could not be read", { target: "x://u:pw@h", path: "x://u:pw@h" }, ""],
    ["keeps bytes that are not ASCII", { target: "/caf\xc3\xa9\xff" }, "/caf%C3%A9%FF"],
    ["cannot add a field", { target: '/","status":"0\\' }, '/","status":"0\\'],
  ])("%s", (_, request, path) => expect(entry({}, request)).toMatchObject({ path, status: 200 }));
});

test("configured secrets are masked wherever they turn up", () => {
  const fault = new Fault("X", 502, "x", { detail: "hunter2" });
  const findings = [{ applied: { name: "hunter2" }, fault, why: "dry_run" }];
  const changes = { fault, findings, upstream: "http://hunter2", decidedBy: { name: "hunter2" }, consumer: "hunter2" };
  const line = new AccessFormat().line(exchange(changes, { host: "hunter2", target: "/hunter2" }, { api: "hunter2" }));
  expect(line).not.toContain("hunter2");
  expect(line.match(/\*\*\*/g)).toHaveLength(9);
});

test("cached pieces follow the clock and a reload", () => {
  const format = new AccessFormat();
  const log = (options) => JSON.parse(format.line(exchange({ upstream: "http://hunter2" }, {}, options)));
  expect(log({ on: { redact: (text) => text } }).upstream).toBe("http://hunter2");
  expect(log({ at: START + 1992 })).toMatchObject({ time: "2031-02-03T04:05:07.999Z", upstream: "http://***" });
  expect(log({ at: START - 7 }).time).toBe("2031-02-03T04:05:06.000Z");
});

test("any text stays one printable line and reads back the same", () => {
  const text = fc.string({
    unit: fc.oneof(fc.constantFrom(...'"\\\n\x1b\x9b\u2028\u202e\ud800'), fc.string({ unit: "binary" })),
  });
  const property = fc.property(text, (detail) => {
    const line = new AccessFormat().line(exchange({ fault: new Fault("X", 400, "x", { detail }) }));
    expect(line).toMatch(/^[^\x00-\x1f\x7f-\x9f\u2028\u202e]*\n$/);
    expect(JSON.parse(Buffer.from(line).toString()).detail).toBe(detail);
  });
  fc.assert(property, { seed: 1 });
});
