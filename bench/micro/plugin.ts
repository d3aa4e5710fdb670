/**
 * What a plugin's two hooks cost for one request, beside the usual way to use QuickJS: the library's handles, with the
 * headers passed in and out as JSON, and no limits that hold.
 */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { getQuickJS } from "quickjs-emscripten";
import { loadConfig } from "../../src/config/load.ts";
import { HeaderList } from "../../src/http/headers.ts";
import { Exchange } from "../../src/policy/exchange.ts";
import { Reply } from "../../src/policy/reply.ts";
import type { GatewayRequest } from "../../src/policy/request.ts";
import type { Services } from "../../src/policy/services.ts";
import { systemClock } from "../../src/runtime/clock.ts";

const REQUESTS = 300;
const ROUNDS = 150;

const lines = (text: string): HeaderList => HeaderList.fromRaw(text.split("|"));
const REQUEST_HEADERS = lines(
  "Host|shop.example.com|User-Agent|Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0|Accept|*/*|" +
    "X-Org|Acme|X-Forwarded-For|203.0.113.9|X-Forwarded-Proto|https|X-Request-Id|5b8aa5a2d2c872e8321cf37308d69df2",
);
const RESPONSE_HEADERS = lines("Server|origin|Content-Type|application/json|Content-Length|58|Cache-Control|no-store");

const example = (name: string): string => fs.readFileSync(path.join(import.meta.dir, "../../plugins", name), "utf8");
const twoHooks = (prefix: string, onRequest: string, onResponse: string): string =>
  `export ${prefix} function onRequest(request, ctx) { ${onRequest} }
   export ${prefix} function onResponse(response, ctx) { ${onResponse} }`;
const SET = 'request.headers.set("x-tenant", "acme")';
const APPEND = 'response.headers.append("hello", "world")';
const TENANT = `const tenant = request.headers.get("x-org");
  request.headers.set(ctx.config.header, tenant.toLowerCase());
  ctx.state.tenant = tenant;`;

const CASES: Record<string, [script: string, config: string]> = {
  "empty hooks": [twoHooks("", "", ""), "{}"],
  "one header in each": [twoHooks("", SET, APPEND), "{}"],
  "the same, async": [twoHooks("async", SET, APPEND), "{}"],
  "config and state": [
    twoHooks("", TENANT, 'response.headers.set("x-tenant", ctx.state.tenant)'),
    '{ header = "x-t" }',
  ],
  "headers.js": [example("headers.js"), '{ request.set.x-tenant = "acme", response.add.hello = "world" }'],
};

function microseconds(oneRequest: () => void): number {
  const start = performance.now();
  for (let i = 0; i < REQUESTS; i++) oneRequest();
  return (1000 * (performance.now() - start)) / REQUESTS;
}

async function throughSluice(script: string, config: string): Promise<() => void> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-bench-"));
  await Bun.write(`${dir}/plugins/case.js`, script);
  await Bun.write(
    `${dir}/policies/case.toml`,
    `upstream = "http://127.0.0.1:3000"\n[plugin]\nscript = "case.js"\nconfig = ${config}`,
  );
  const { snapshot, diagnostics } = await loadConfig({ dir });
  fs.rmSync(dir, { recursive: true });
  const api = snapshot?.apis[0];
  const { inspect, respond } = api?.policies.find(({ policy }) => policy.key === "plugin")?.behaviour ?? {};
  if (!snapshot || !api || !inspect || !respond) throw new Error(JSON.stringify(diagnostics));
  const services = {
    clock: systemClock,
    log: console,
    observer: { pluginRan() {}, finished() {} },
  } as unknown as Services;
  return () => {
    const request = { path: "/", headers: REQUEST_HEADERS.clone() } as GatewayRequest;
    const exchange = new Exchange(snapshot, services, request, api);
    const verdict = inspect(exchange) ?? respond(exchange, new Reply(200, RESPONSE_HEADERS.clone(), undefined));
    if (verdict !== undefined) throw new Error("a hook failed");
    exchange.end();
  };
}

async function throughHandles(): Promise<() => void> {
  const vm = (await getQuickJS()).newContext();
  const hook = vm.unwrapResult(vm.evalCode('(json) => JSON.stringify({ ...JSON.parse(json), hello: "world" })'));
  return () => {
    for (const headers of [REQUEST_HEADERS, RESPONSE_HEADERS]) {
      using json = vm.newString(JSON.stringify(Object.fromEntries(headers.entries())));
      using result = vm.unwrapResult(vm.callFunction(hook, vm.undefined, json));
      JSON.parse(vm.getString(result));
    }
  };
}

const peer = { name: "handles and JSON", run: await throughHandles(), best: Number.POSITIVE_INFINITY };
const entrants = [peer];
for (const [name, [script, config]] of Object.entries(CASES)) {
  entrants.push({ ...peer, name, run: await throughSluice(script, config) });
}
// The best of many short, alternating rounds is steady even on a busy machine.
for (let round = 0; round < ROUNDS; round++) {
  for (const entrant of entrants) entrant.best = Math.min(entrant.best, microseconds(entrant.run));
}
for (const { name, best } of entrants) {
  console.log(`${name.padEnd(20)} ${best.toFixed(1).padStart(5)} µs a request  ${(best / peer.best).toFixed(2)} ×`);
}
