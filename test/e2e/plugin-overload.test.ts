// One plugin's trouble stays with that plugin.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { faultName } from "../support/gateway.ts";
import { startOrigin, until } from "../support/http.ts";
import { RUNNER, runIn, startPlugins } from "../support/plugins.ts";

const SPIN = "for (const end = Date.now() + 40; Date.now() < end; );";
const hoarder = (first = "") => `export async function onRequest(request, ctx) {
  ${first}
  ctx.state.order = new Uint8Array(100_000);
}
export function onResponse(response, ctx) {
  response.headers.set("x-kept", ctx.state.order?.length);
}`;

let gateway;
let service;
const held = [];
const stalled = [];
const times = (count, action) => Array.from({ length: count }, action);

beforeAll(async () => {
  service = await startOrigin((req, res) => (req.url === "/stall" ? stalled.push(res) : res.end()));
  const net = `allow.net = "127.0.0.1:${service.port}"\nfetch_timeout = "1h"\ncpu = "20s"`;
  const caller = (path) => ({ keys: net, script: `export const onRequest = () => fetch("${service.url}${path}");` });
  const small = `memory = "4MiB"\n${net}`;
  gateway = await startPlugins(
    {
      busy: { keys: 'cpu = "20s"', script: `export function onRequest() { ${SPIN} }` },
      light: "export function onRequest() {}",
      stalls: caller("/stall"),
      calls: caller("/fine"),
      hoards: { keys: small, script: hoarder() },
      awaits: { keys: small, script: hoarder(`await fetch("${service.url}/stall");`) },
      leaks: {
        keys: small,
        script: `const cache = [];
          export function onRequest(request, ctx) {
            if (request.query.has("leak")) cache.push(new Uint8Array(3_000_000));
            ctx.state.size = cache.length;
          }
          export const onResponse = (response, ctx) => response.headers.set("x-size", ctx.state.size);`,
      },
      runs: { script: RUNNER, keys: 'memory = "256MiB"' },
    },
    { origin: (req, res) => (req.method === "POST" ? held.push(res) : res.end("ok")) },
  );
});
afterAll(() => Promise.all([gateway, service].map((server) => server[Symbol.asyncDispose]())));

test("other requests are served between a busy plugin's hooks", async () => {
  const clients = times(20, () => gateway.connect());
  await gateway.send("/light");
  const before = gateway.seen.length;
  for (const client of clients) client.write("GET /busy HTTP/1.1\r\nHost: a\r\n\r\n");
  await until(() => gateway.seen.length > before);
  await gateway.send("/light");
  await until(() => gateway.seen.length === before + 21);
  expect(gateway.seen.findLastIndex(({ url }) => url === "/light") - before).toBeLessThan(15);
  for (const client of clients) client.destroy();
});

test("300 stalled fetches of one plugin leave another's alone", async () => {
  const replies = times(300, () => gateway.send("/stalls"));
  await until(() => stalled.length === 300);
  expect((await gateway.send("/calls")).status).toBe(200);
  for (const res of stalled.splice(0)) res.end();
  expect(new Set((await Promise.all(replies)).map(({ status }) => status))).toEqual(new Set([200]));
});

test("a body that a plugin sets counts in the gateway's totals until its request ends", async () => {
  const script = "export const onRequest = (request) => request.setBody(new Uint8Array(3e6));";
  await using own = await startPlugins(
    { sets: { script, keys: 'body = "request"\ncpu = "20s"' } },
    { gateway: 'max_spill = "5MiB"', origin: (_, res) => held.push(res) },
  );
  const send = () => own.send("/sets", { method: "POST" });
  const first = send();
  await until(() => held.length === 1);
  expect(faultName(await send())).toBe("GatewayBusy");
  held.pop().end();
  await first;
  const third = send();
  (await until(() => held.pop())).end();
  expect([(await third).status, own.seen.map(({ body }) => body.length)]).toEqual([200, [3e6, 3e6]]);
});

describe("a plugin that is nearly out of memory", () => {
  test.each(["hoards", "awaits"])("refuses new requests, and fails none that the upstream has: %s", async (api) => {
    let refused = 0;
    const replies = times(80, async () => {
      const reply = await gateway.send(`/${api}`, { method: "POST" });
      if (reply.status !== 200) refused++;
      return reply.status === 200 ? reply.headers["x-kept"] : `${faultName(reply)} ${reply.headers["retry-after"]}`;
    });
    if (api === "awaits") await until(() => stalled.length === 80);
    for (const res of stalled.splice(0)) res.end();
    await until(() => held.length + refused === 80);
    const acted = held.splice(0).map((res) => res.end()).length;
    const outcomes = (await Promise.all(replies)).sort();
    expect(outcomes).toEqual([...times(acted, () => "100000"), ...times(80 - acted, () => "GatewayBusy 1")]);
    expect(acted).toBeWithin(20, 40);
    expect((await gateway.admin("/metrics")).text).toMatch(/^sluice_busy_total\{bound="plugin_memory"\} [1-9]/m);
  });

  test("because of its own variables restarts once its requests have gone", async () => {
    const first = gateway.send("/leaks?leak", { method: "POST" });
    await until(() => held.length === 1);
    expect(faultName(await gateway.send("/leaks"))).toBe("GatewayBusy");
    held.pop().end();
    expect([(await first).headers["x-size"], (await gateway.send("/leaks")).headers["x-size"]]).toEqual(["1", "0"]);
    await gateway.logged("leaks.js", "its own variables nearly fill its memory");
  });
});

test.each([
  ["a long digest", "globalThis.data ??= new Uint8Array(2e7); for (;;) await crypto.subtle.digest('SHA-512', data)"],
  ["making keys", "for (;;) await crypto.subtle.generateKey({ name: 'ECDSA', namedCurve: 'P-521' }, true, ['sign'])"],
  ["the store", "for (;;) await ctx.store.increment('n')"],
  ["timers that multiply", "const f = () => { setTimeout(f); setTimeout(f); }; f(); await new Promise(() => {})"],
  ["work after the hook", "ctx.waitUntil(sleep(20).then(() => { for (;;); })); await 0", 200],
])("host work counts toward cpu: %s", async (...[, code, status = 500]) => {
  const over = () => gateway.log().filter(({ plugin, message }) => plugin === "runs.js" && /50ms of CPU/.test(message));
  const before = over().length;
  expect((await runIn(gateway, "/runs", code)).status).toBe(status);
  await until(() => over().length > before);
  expect((await runIn(gateway, "/runs", "")).status).toBe(200);
});
