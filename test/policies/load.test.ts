import { describe, expect, test } from "bun:test";
import { diagnosticsOf, simulate } from "../support/simulation.ts";

/** For each request, how long it waited, or "refused". */
const outcomes = (results) => results.map((result) => (result.fault ? "refused" : result.passedAfter));
const turns = (count, ms) => Array.from({ length: count }, (_, i) => i * ms);

describe("requests that come at once", () => {
  test.each([
    ['rate = "10/s"\nmax_delay = "500ms"', [0, 100, 200, 300, 400, 500, "refused"]],
    ['rate = "10/s"', [...turns(6, 100), ...Array(4).fill("refused")]],
    ['rate = "10/s"\nmax_delay = "1s"', [...turns(11, 100), "refused"]],
    ['rate = "10/s"\nmax_delay = "299ms"', [0, 100, 200, "refused"]],
    ['rate = "10/m"', [0, "refused"]],
    ['rate = "10/s"\nmax_delay = "0s"', [...Array(10).fill(0), "refused"]],
    ['rate = "3/m"\nmax_delay = "0s"', [0, 0, 0, "refused"]],
    ['rate = "0.5/s"\nmax_delay = "0s"', [0, "refused"]],
    ['rate = "8000/s"\nmax_delay = "50ms"', [...turns(401, 0.125), "refused"]],
    ['rate = "10000/s"\nmax_delay = "0s"', [...Array(10_000).fill(0), "refused"]],
  ])("%s", async (keys, expected) => {
    const gateway = await simulate(`[load]\n${keys}`);
    const results = expected.map((_, i) => gateway.send({ peer: `192.0.2.${i % 250}` }));
    expect(gateway.queued).toBe(expected.filter((outcome) => outcome > 0).length);
    await gateway.drain();
    expect([outcomes(results), gateway.queued]).toEqual([expected, 0]);
  });

  test.each([3, 7, 30, 11_000])("at %d a second, a delay of one second queues exactly that many", async (rate) => {
    const gateway = await simulate(`[load]\nrate = "${rate}/s"\nmax_delay = "1s"`);
    gateway.atOnce(rate + 5);
    expect(gateway.queued).toBe(rate);
  });
});

test("seven requests within 100 ms leave 100 ms apart, but for the seventh", async () => {
  const { send, clock, drain } = await simulate('[load]\nrate = "10/s"');
  const results = Array.from({ length: 7 }, () => {
    clock.advance(16);
    return send();
  });
  await drain();
  expect(outcomes(results)).toEqual([0, 84, 168, 252, 336, 420, "refused"]);
});

test("without delay, the budget comes back at the rate, whatever was refused", async () => {
  const { atOnce, clock } = await simulate('[load]\nrate = "10/s"\nmax_delay = "0s"');
  const passed = [0, 99, 1, 300, 60_000].map((ms) => {
    clock.advance(ms);
    return atOnce(50).filter((result) => result.status === 200).length;
  });
  expect(passed).toEqual([10, 0, 1, 3, 10]);
});

test("a request whose client leaves is out of the queue at once, and the others keep their turns", async () => {
  const gateway = await simulate('[load]\nrate = "10/s"');
  const results = gateway.atOnce(4);
  results[1].exchange.end();
  expect(gateway.queued).toBe(2);
  await gateway.drain();
  for (const { exchange } of results) exchange.end();
  expect([outcomes(results), gateway.queued]).toEqual([[0, undefined, 200, 300], 0]);
});

test("across a reload, queued requests keep their turns and new ones get the new rate", async () => {
  const gateway = await simulate('[load]\nrate = "1/s"\nmax_delay = "5s"');
  const results = gateway.atOnce(3);
  await gateway.reload('[load]\nrate = "100/s"');
  results.push(...gateway.atOnce(2));
  await gateway.drain();
  expect(outcomes(results)).toEqual([0, 1000, 2000, 30, 40]);
});

test("a dry run delays nothing, and records what it would refuse", async () => {
  const gateway = await simulate('[load]\nrate = "10/s"\ndry_run = true');
  const results = gateway.atOnce(7);
  expect([outcomes(results), gateway.queued]).toEqual([Array(7).fill(0), 0]);
  expect(results.map(({ exchange }) => exchange.findings?.[0].fault.name)).toEqual([...Array(6), "Overloaded"]);
});

describe("max_in_flight", () => {
  test("refuses past its number, for each API, until a request ends or its upstream is done", async () => {
    const gateway = await simulate('[load]\nmax_in_flight = 2\n[[api]]\npath = "/"\n[[api]]\npath = "/other"');
    const statuses = (count, request) => gateway.atOnce(count, request).map(({ status }) => status);
    const [first, second, third] = gateway.atOnce(3);
    expect([first.status, second.status, third.fault.name]).toEqual([200, 200, "Overloaded"]);
    expect(statuses(1, { path: "/other" })).toEqual([200]);
    first.exchange.afterUpstream();
    expect(statuses(2)).toEqual([200, 429]);
    for (const { exchange } of [first, third]) exchange.end();
    expect(statuses(1)).toEqual([429]);
    second.exchange.end();
    expect(statuses(2)).toEqual([200, 429]);
  });

  test("counts a request from its turn on, and through a reload", async () => {
    const toml = '[load]\nrate = "10/s"\nmax_in_flight = 1';
    const gateway = await simulate(toml);
    const [first, second] = gateway.atOnce(2);
    first.exchange.end();
    await gateway.drain();
    await gateway.reload(toml);
    const third = gateway.send();
    await gateway.drain();
    expect([second.status, third.status]).toEqual([200, 429]);
  });
});

describe("a refusal", () => {
  const json = { "Content-Type": "application/json" };
  const redirect = (Location) => ({ Location, "Cache-Control": "no-store" });
  test.each([
    ["", 429, json, expect.stringContaining('"errorcode":"gateway.Overloaded"')],
    ["status = 503\nresponse = '{\"busy\": true}'", 503, json, '{"busy": true}'],
    ['response = "Try it later"', 429, { "Content-Type": "text/plain; charset=utf-8" }, "Try it later"],
    ['response = ""', 429, {}, ""],
    ['status = 302\nresponse = "https://cdn.test/a?b=%20"', 302, redirect("https://cdn.test/a?b=%20"), ""],
    ['status = 307\nresponse = "/稍后"', 307, redirect("/%E7%A8%8D%E5%90%8E"), ""],
  ])("with %j", async (keys, status, headers, body) => {
    const { atOnce } = await simulate(`[load]\nrate = "1/m"\n${keys}`);
    const [, { reply, fault }] = atOnce(2);
    expect([reply.status, fault.name]).toEqual([status, "Overloaded"]);
    expect(Object.fromEntries(reply.headers.entries())).toEqual({ ...headers, "Retry-After": "60" });
    expect(Buffer.from(reply.body.read(0)).toString()).toEqual(body);
  });
});

test.each([
  ["", /^error at \[load\]: .*rate/],
  ['rate = "1/s"\nmax_delay = 500', /^error at max_delay = 500: .*needs a unit/],
  ['rate = "1/s"\nstatus = 101', /^error at status = 101: /],
  ['rate = "1/s"\nstatus = 302', /^error at status = 302: .*must be the URL/],
  ['rate = "1/s"\nstatus = 302\nresponse = "Try it later"', /^error at response = .*must be the URL/],
  ['rate = "1/s"\nstatus = 302\nresponse = "cdn.test/busy"', /^error at response = .*must be the URL/],
  ['rate = "1/s"\nstatus = 302\nresponse = "/a\\r\\nSet-Cookie:a=b"', /^error at response = .*must be the URL/],
])("loading %j fails", async (keys, expected) => {
  expect(await diagnosticsOf(`[load]\n${keys}`)).toEqual([expect.stringMatching(expected)]);
});
