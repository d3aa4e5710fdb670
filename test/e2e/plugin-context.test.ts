// What a plugin learns of the caller, where it can send a request, its work in the background, and its mistakes.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { SignJWT } from "jose";
import { faultName } from "../support/gateway.ts";
import { startOrigin, until } from "../support/http.ts";
import { RUNNER, runIn, startPlugins, valueIn } from "../support/plugins.ts";

const SECRET = "a secret of thirty-two characters";
const token = (secret) =>
  new SignJWT({ sub: "ada", scope: "admin" }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));

let gateway;
let service;
const held = [];
const serve = (req, res) => {
  if (req.url.startsWith("/held")) held.push(res);
  else res.writeHead(200, req.url === "/strange" ? { "content-encoding": "rot13" } : {}).end("service");
};
const runner = (keys = "", more = {}) => ({
  script: RUNNER,
  keys: `cpu = "10s"\nallow = { net = "127.0.0.1:${service.port}", upstreams = "${service.url}/acme" }\n${keys}`,
  ...more,
});

beforeAll(async () => {
  service = await startOrigin(serve);
  gateway = await startPlugins(
    {
      run: runner('config.token = "${env:TOKEN}"'),
      dry: runner("dry_run = true"),
      brief: runner('max_wait = "200ms"'),
      slips: runner(),
      signed: runner("", { toml: `[api.auth]\napi_keys.shop = "shop-key"\njwt.secret = "${SECRET}"` }),
    },
    { env: { TOKEN: "hunter2-token" }, gateway: 'trusted_proxies = "127.0.0.1"' },
  );
});
afterAll(() => Promise.all([gateway, service].map((server) => server[Symbol.asyncDispose]())));

const lineOf = (id) => until(async () => (await gateway.accessLog()).find((line) => line.id === id));

describe("ctx.consumer and ctx.claims", () => {
  test.each([
    ["a token", SECRET, {}, ["ada", { sub: "ada", scope: "admin" }]],
    ["a key and a forged token", "forged".repeat(6), { "x-api-key": "shop-key" }, ["shop", null]],
    ["no [auth]", SECRET, {}, [null, null], "/run"],
  ])("with %s", async (...[, secret, more, expected, target = "/signed"]) => {
    const headers = { authorization: `Bearer ${await token(secret)}`, ...more };
    expect(await valueIn(gateway, target, "[ctx.consumer, ctx.claims]", { headers })).toEqual(expected);
  });
});

test.each(["/run/private", "//run//private/", "/run/%70rivate", "/RUN;v=1%2FPrivate", "/run/public/../private?a=%7e"])(
  "%s has one canonical path, and its URL is as the client wrote it, whatever the hook changes",
  async (target) => {
    const headers = { "x-forwarded-host": "shop.example:8443", "x-forwarded-proto": "https" };
    const expression = "(request.path = '/new', [request.canonicalPath, request.url])";
    const url = `https://shop.example:8443${target}`;
    expect(await valueIn(gateway, target, expression, { headers })).toEqual(["/run/private", url]);
  },
);

describe("request.upstream", () => {
  test("sends the request to a granted upstream", async () => {
    const code = `request.upstream = new URL("${service.url}/acme/"); request.headers.set("x-to", request.upstream)`;
    expect((await runIn(gateway, "/run/a?b", code)).text).toBe("service");
    expect(service.seen.at(-1)).toMatchObject({ url: "/acme/run/a?b", headers: { "x-to": `${service.url}/acme` } });
  });

  test("refuses any other, and names the line to add", async () => {
    const error = await valueIn(gateway, "/run", `request.upstream = "${service.url}/globex"`);
    expect(error).toContain(`add allow.upstreams = ["${service.url}/globex"]`);
  });

  test.each([
    ["in a dry run", "/dry", ""],
    ["by null", "/run", "request.upstream = null"],
  ])("is undone %s", async (_, target, more) => {
    expect((await runIn(gateway, target, `request.upstream = "${service.url}/acme"; ${more}`)).text).toBe("ok");
  });
});

test("ctx.log adds masked fields to the access line, up to a bound", async () => {
  const later = "ctx.log({ tenant: 'a\"\\n', status: response.status }); ctx.log({ big: 'x'.repeat(5000) })";
  await runIn(gateway, "/run", "ctx.log({ tenant: 1, deep: [ctx.config] })", {
    later,
    headers: { "x-request-id": "l" },
  });
  expect((await lineOf("l")).plugin).toEqual({ tenant: 'a"\n', status: 200, deep: [{ token: "***" }] });
  await gateway.logged("run.js", "these fields were left out");
});

describe("fetch", () => {
  test("sends a path as it is written", async () => {
    await valueIn(gateway, "/run", `await fetch("${service.url}//a//b")`);
    expect(service.seen.at(-1).url).toBe("//a//b");
  });

  test("gives a body in an unknown coding as it came, as a Response that can be copied", async () => {
    const reply = await runIn(
      gateway,
      "/run",
      `const reply = await fetch("${service.url}/strange"); return reply instanceof Response && { ...reply, status: 201, body: reply.body }`,
    );
    expect([reply.status, reply.headers["content-encoding"], reply.text]).toEqual([201, "rot13", "service"]);
  });

  test("ends when its signal is aborted, and closes its connection", async () => {
    const call = `fetch("${service.url}/held", { signal: AbortSignal.timeout(500) })`;
    expect(await valueIn(gateway, "/run", `await ${call}`)).toStartWith("TimeoutError");
    await until(() => service.seen.at(-1).closed);
    held.length = 0;
  });
});

describe("timers", () => {
  test.each([
    ["one that is too long", "await sleep(201)"],
    ["an endless chain", "await (async () => { for (;;) await sleep(50) })()"],
  ])("end within max_wait: %s", async (_, expression) => {
    expect(await valueIn(gateway, "/brief", expression)).toContain("due within 200ms of its first: raise max_wait");
  });

  test("fire after their request, where they can start nothing more", async () => {
    await runIn(gateway, "/run", "setTimeout(() => setTimeout(() => {}), 500)");
    await gateway.logged("run.js", "setTimeout works only while a hook is running");
  });

  test("that are left over make room for new ones", async () => {
    const leave = "await Array.from({ length: 3000 }, () => setTimeout(() => {}, 25_000)).length";
    expect([await valueIn(gateway, "/slips", leave), await valueIn(gateway, "/slips", leave)]).toEqual([3000, 3000]);
    await gateway.logged("slips.js", "call clearTimeout");
    expect(await valueIn(gateway, "/slips", `[${leave}, ${leave}]`)).toContain("4096 timers are set already");
  });

  test("that throw fail the hook that waits", async () => {
    const code = "setTimeout(() => { throw new Error('late') }); await sleep(5000)";
    expect(faultName(await runIn(gateway, "/run", code))).toBe("PluginFailed");
    await gateway.logged("run.js", "onRequest failed: Error: late");
  });
});

describe("ctx.waitUntil", () => {
  test("lets work go on after the reply, where it can read its request but not change it", async () => {
    const code = `ctx.state.kept = true; ctx.waitUntil((async () => {
      await fetch("${service.url}/held");
      await sleep(1);
      try { request.headers.set("a", "b") } catch (error) {
        await fetch("${service.url}/audit", { method: "POST", body: [request.path, error.message] });
      }
    })())`;
    await runIn(gateway, "/run/a", code, { headers: { "x-request-id": "w" } });
    await lineOf("w");
    (await until(() => held.pop())).end();
    const { body } = await until(() => service.seen.find(({ url }) => url === "/audit"));
    expect(JSON.parse(body)).toEqual(["/run/a", expect.stringContaining("too late to change")]);
  });

  test.each([
    ["Promise.reject(new Error('no audit'))", "Error: no audit"],
    ["new Promise(() => {})", "it waits for a promise that never settles"],
    ["fetch(service + '/held')", "it took longer than 200ms, which is max_wait"],
  ])("logs the loss of %s", async (promise, why) => {
    const code = `const service = "${service.url}"; ctx.waitUntil(${promise})`;
    expect((await runIn(gateway, "/brief", code)).text).toBe("ok");
    await gateway.logged("brief.js", `work passed to ctx.waitUntil was lost: ${why}`);
    held.length = 0;
  });

  test.concurrent.each([
    ["waits for it", "20s", 1, "/done"],
    ["logs what it cannot wait for", "300ms", 20_000, undefined],
  ])("a gateway that stops %s", async (_, drain, ms, url) => {
    await using audit = await startOrigin();
    await using own = await startPlugins(
      { run: { script: RUNNER, keys: `cpu = "10s"\nallow.net = "127.0.0.1:${audit.port}"` } },
      { gateway: `drain_timeout = "${drain}"` },
    );
    await runIn(own, "/run", `ctx.waitUntil(sleep(${1000 + ms}).then(() => fetch("${audit.url}/done")))`);
    own.child.kill("SIGTERM");
    await own.exited;
    expect([audit.seen[0]?.url, own.stderr().includes("was lost: the gateway stopped first")]).toEqual([url, !url]);
  });
});

describe("a mistake that fails no request is logged once, with the fix", () => {
  test.each([
    ["request.headers['x-blocked']", 'use headers.get("x-blocked")'],
    ["'x-other' in request.headers", 'use headers.get("x-other")'],
    ["new Headers().location", 'use headers.get("location")'],
    ["request.pathname = '/a'", 'request has no member "pathname": did you mean "path"?'],
    ["ctx.user = 1; if (ctx.user !== 1) throw 1", 'ctx has no member "user": keep values of your own in ctx.state'],
    ["ctx.store = 1; if (ctx.store !== 1) throw 1", "ctx.store is the gateway's"],
    ["ctx.variable('request.mehtod')", 'there is no variable "request.mehtod": did you mean "request.method"?'],
    ["return { status: 200, header: {} }", 'an answer has no key "header": did you mean "headers"?'],
    ["return new Response({ a: 1 })", "write Response.json(value)"],
    ["await ctx.store.set('a', 1, { expires: 5 })", 'ctx.store.set has no key "expires": it takes ttl'],
    ["await fetch(service, { timeout: 5 })", 'fetch has no key "timeout"'],
    ["fetch(service + '/held').catch(() => {})", "await it, or pass its promise to ctx.waitUntil"],
    ["", 'response has no member "statusCode": did you mean "status"?', "response.statusCode = 404"],
  ])("%s", async (...[code, message, later]) => {
    const whole = `const service = "${service.url}"; ${code}`;
    for (const last of ["", `;console.log(${JSON.stringify(`after ${code}`)})`]) {
      expect((await runIn(gateway, "/slips", whole, { later: (later ?? "") + last })).status).toBe(200);
    }
    await gateway.logged("slips.js", `after ${code}`);
    const lines = gateway.log().filter((line) => line.plugin === "slips.js" && line.message.includes(message));
    expect(lines).toMatchObject([{ level: "warn", mistake: true, message: expect.stringMatching(/^plugins\/slips/) }]);
  });

  test("a fetch that is lost, and a failure that nothing awaits, are logged each time", async () => {
    await gateway.logged("slips.js", "a fetch was lost when its request ended");
    await runIn(gateway, "/run", "(async () => Buffer.from(''))(); await Promise.reject(1).catch(() => {})");
    const line = await gateway.logged("run.js", "nothing awaited a promise that failed");
    expect(line.message).toEndWith(
      "'Buffer' is not defined: use Uint8Array, with TextEncoder, TextDecoder, atob and btoa",
    );
  });

  test("right use logs nothing", async () => {
    const code = `const { headers } = await request; JSON.stringify([request, ctx]); \`\${ctx}\`; ctx.variable("fault.name");
      structuredClone({ ...Object.fromEntries(headers) }); return request`;
    await runIn(gateway, "/dry", code, { later: "console.log('all done', response, ctx); return response" });
    await gateway.logged("dry.js", "all done");
    expect(gateway.log().filter(({ plugin }) => plugin === "dry.js")).toHaveLength(1);
  });
});
