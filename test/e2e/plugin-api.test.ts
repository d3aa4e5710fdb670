import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { createHash, createHmac } from "node:crypto";
import { faultName } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

/** Runs the code in a request's x-code header, or in its x-later header on the response. */
const RUNNER = `const run = (code, request, ctx, response) =>
  code === null ? undefined : new Function("request", "ctx", "response", decodeURIComponent(code))(request, ctx, response);
export const onRequest = (request, ctx) => run(request.headers.get("x-code"), request, ctx);
export const onResponse = (response, ctx) => run(ctx.request.headers.get("x-later"), ctx.request, ctx, response);
export const onFault = (fault, ctx) => run(ctx.request.headers.get("x-fault"), ctx.request, ctx, fault);`;
const runner = (keys = "", more = {}) => ({ script: RUNNER, keys: `cpu = "10s"\n${keys}`, ...more });

let gateway;
beforeAll(async () => {
  gateway = await startPlugins(
    {
      run: runner('config = { list = [1, 2], deep = { token = "${env:TOKEN}" } }\nallow.env = ["REGION"]'),
      orders: runner("", { path: "/orders/:id" }),
      dry: runner('dry_run = true\nbody = "both"'),
      tolerant: runner("continue_on_error = true"),
      denied: runner("", { toml: '[api.ip]\ndeny = "127.0.0.0/8"' }),
      limited: runner("", { toml: '[api.load]\nrate = "1/h"\nmax_delay = "0s"' }),
      chain: {
        script: `const mark = (message, ctx) => message.headers.append("x-order", ctx.config.mark ?? "first");
          export { mark as onRequest, mark as onResponse };`,
        toml: '[[api.plugin]]\nname = "again"\nscript = "chain.js"\nconfig.mark = "second"',
      },
      chatty: `console.log("loaded");
        export function onRequest() { for (let i = 0; i < 500; i++) console.log("line", i); }`,
      typed: {
        file: "typed.ts",
        script: `import type { Nothing } from "./nowhere";
          import { check, Level } from "./lib/check";
          import limits from "./lib/limits.json" with { type: "json" };
          interface Unused {
            field: Nothing;
          }
          const ready: string = await Promise.resolve("ready");
          export function onRequest(request: Sluice.Request): Sluice.Answer {
            check(request.query.has("bad") as boolean);
            return { status: 200, body: [ready, Level.High, limits.most] };
          }`,
      },
    },
    {
      env: { REGION: "eu-north-7", TOKEN: "hunter2-token", HIDDEN: "never" },
      files: {
        "plugins/lib/limits.json": '{ "most": 3 }',
        "plugins/lib/check.ts": `export enum Level { Low, High }
          type Flag =
            boolean;
          export function check<T extends Flag>(bad: T): void {
            if (bad) throw new Error("bad");
          }`,
      },
      origin(req, res) {
        res.setHeader("Set-Cookie", ["a=1", "b=2"]).setHeader("X-Bytes", "caf\xe9");
        res.writeHead(Number(req.headers["x-status"] ?? 200)).end("ok");
      },
    },
  );
});
afterAll(() => gateway[Symbol.asyncDispose]());

function run({ code, later, fault, target = "/run", headers, ...options }) {
  const codes = Object.entries({ "x-code": code, "x-later": later, "x-fault": fault }).filter(([, text]) => text);
  const encoded = Object.fromEntries(codes.map(([name, text]) => [name, encodeURIComponent(text)]));
  return gateway.send(target, { ...options, headers: { ...encoded, ...headers } });
}

/** The value of an expression in onRequest, or the error that it throws. */
async function evaluate(expression, options) {
  const code = `try { return { status: 200, body: [${expression}] } } catch (e) { return { status: 200, body: [String(e)] } }`;
  return JSON.parse((await run({ code, ...options })).text)[0];
}

const forwarded = () => gateway.seen.at(-1);

describe("what a hook can read", () => {
  const options = {
    method: "PUT",
    target: "/orders/a%20b?x=1&x=2&y=%C3%A9+z",
    headers: { host: "Shop.Example.com:8443", cookie: "a=1; __proto__=2; a=3", "X-Twice": ["1", "2"] },
  };
  test.each([
    ["request.method", "PUT"],
    ["request.host", "shop.example.com"],
    ["request.path", "/orders/a%20b"],
    ["request.params", { id: "a b" }],
    ["Object.entries(request.cookies).join()", "a,1,__proto__,2"],
    ["request.query.getAll('x')", ["1", "2"]],
    ["request.query.get('y')", "é z"],
    ["request.query instanceof URLSearchParams", true],
    ["request.headers.get('X-TWICE')", "1, 2"],
    ["request.headers.get('x-none')", null],
    ["[request.headers.has('cookie'), request.headers.has('x-none')]", [true, false]],
    ["[...request.headers].filter(([name]) => name === 'x-twice').join()", "x-twice,1,x-twice,2"],
    ["ctx.request.headers.get('x-forwarded-for')", "127.0.0.1"],
    ["[ctx.clientIp, ctx.api, ctx.config, ctx.state]", ["127.0.0.1", "orders", {}, {}]],
    ["[ctx.variable('request.param.id'), ctx.variable('no.such')]", ["a b", null]],
  ])("%s", async (expression, expected) => {
    expect(await evaluate(expression, options)).toEqual(expected);
  });

  test("config has its environment variables filled in, and is frozen at every depth", async () => {
    expect(await evaluate("ctx.config")).toEqual({ list: [1, 2], deep: { token: "hunter2-token" } });
    expect(await evaluate("ctx.config.list.push(3)")).toStartWith("TypeError");
  });

  test("env holds only what is granted, and a miss says which line to add", async () => {
    expect(await evaluate("[ctx.env, ctx.env.HIDDEN ?? 'none']")).toEqual([{ REGION: "eu-north-7" }, "none"]);
    await gateway.logged("run.js", 'add allow.env = ["HIDDEN"]');
  });
});

describe("the globals agree with Bun's own", () => {
  test.each([
    "new URL('../b?q=1#h', 'https://u:p@Example.com:443/a/c/').href",
    "((u) => [u.origin, u.host, u.port, u.pathname, u.search, u.hash, u])(new URL('http://bücher.example:81/ä?é#x'))",
    "((u) => (u.searchParams.append('b', 'x y'), u.pathname = '/p q', String(u)))(new URL('http://h/?a=%20'))",
    "((u, p = u.searchParams) => (u.search = '?z=9', p.get('z')))(new URL('http://h/?a=1'))",
    "[URL.canParse('nope'), URL.parse('nope'), URL.canParse('/a', 'http://h')]",
    "[...new URLSearchParams('??a=1&&b&=c&d=%zz&e=%FF')]",
    "((p) => (p.set('a', 3), p.delete('b', '2'), p.sort(), [String(p), p.size]))(new URLSearchParams('c=0&a=1&b=1&b=2&a=2'))",
    "[String(new URLSearchParams({ 'a b': 'é&' })), String(new URLSearchParams([['a', '1']]))]",
    "[...new TextEncoder().encode('a\\0é😀\\ud800')]",
    "new TextDecoder().decode(new Uint8Array([9, 0xef, 0xbb, 0xbf, 0, 0xc3, 0xa9, 0xff]).subarray(1))",
    "new TextDecoder('utf-16le').decode(new Uint8Array([0x3d, 0xd8, 0, 0xde]))",
    "[btoa('\\0\\xff'), atob('AP8=')]",
    "btoa('\\0'.repeat(600) + 'é'.repeat(9000) + '\\0'.repeat(600)).slice(-900)",
  ])("%s", async (expression) => {
    expect(await evaluate(expression)).toEqual(JSON.parse(JSON.stringify(new Function(`return ${expression}`)())));
  });

  test.each([
    ["crypto.sha256('é')", createHash("sha256").update("é").digest("hex")],
    ["crypto.sha256(new Uint8Array(0), { encoding: 'base64' })", createHash("sha256").digest("base64")],
    ["crypto.hmac('k', 'data')", createHmac("sha256", "k").update("data").digest("hex")],
    ["crypto.hmac('k', 'data', { algorithm: 'sha1' })", createHmac("sha1", "k").update("data").digest("hex")],
    ["crypto.hmac('sha256', 'k', 'data')", expect.stringContaining("TypeError: write crypto.hmac(key, data)")],
    ["[crypto.timingSafeEqual('a', 'a'), crypto.timingSafeEqual('a', 'ab')]", [true, false]],
    ["crypto.randomUUID()", expect.stringMatching(/^[\da-f]{8}-[\da-f]{4}-4/)],
    ["new URLSearchParams('a&'.repeat(10001))", "RangeError: the query has more than 10000 parameters"],
    ["new URL('nope')", 'TypeError: "nope" is not a valid URL'],
    ["new TextDecoder('utf-8', { fatal: true }).decode(new Uint8Array([255]))", expect.stringContaining("TypeError")],
  ])("%s", async (expression, expected) => {
    expect(await evaluate(expression)).toEqual(expected);
  });
});

describe("changes", () => {
  test("to headers reach the upstream, and untouched lines keep their bytes, order and spelling", async () => {
    const code = `const { headers } = request;
      headers.set("X-Set", "José"); headers.append("x-list", 2); headers.delete("X-GONE"); [...headers]`;
    await run({ code, headers: { "X-ODD": "\xff\xfe", "x-set": "old", "x-list": "1", "x-gone": "1" } });
    const raw = forwarded().rawHeaders.join("|");
    expect(raw).toContain("X-ODD|\xff\xfe|x-list|1|");
    expect(raw).toContain("|X-Set|Jos\xc3\xa9|x-list|2");
    expect(raw).not.toMatch(/x-gone|\|old/);
  });

  test("to a response reach the client, with each Set-Cookie on its own line", async () => {
    const reply = await run({
      later: `response.status = 201;
        response.headers.append("set-cookie", "n=" + response.headers.getSetCookie().length);`,
    });
    expect([reply.status, reply.reason, reply.text]).toEqual([201, "Created", "ok"]);
    expect([reply.all("set-cookie"), reply.headers["x-bytes"]]).toEqual([["a=1", "b=2", "n=2"], "caf\xe9"]);
  });

  test.each([
    ["request.path = '/new/é x?#%2F'", "/run?a=%FF", "/new/%C3%A9%20x%3F%23%2F?a=%FF"],
    ["request.path = '/a/../b\\r\\nX: y'", "/run", "/b%0D%0AX:%20y"],
    ["request.query.set('b', 'x &y')", "/run?a=%FF%20&flag&b=1&b=2", "/run?a=%FF%20&flag&b=x+%26y"],
    ["request.query.delete('a')", "/run?a=1", "/run"],
    ["request.query.delete('none'); request.query.get('a')", "/run?a=%zz&&", "/run?a=%zz&&"],
  ])("%s turns %s into %s", async (code, target, expected) => {
    await run({ code, target });
    expect(forwarded().url).toBe(expected);
  });

  test("of several plugins apply in their order", async () => {
    const reply = await gateway.send("/chain");
    expect([forwarded().headers["x-order"], reply.headers["x-order"]]).toEqual(["first, second", "first, second"]);
  });

  test("cannot break the framing of either message", async () => {
    const lie = (name) =>
      `${name}.headers.set("content-length", "1"); ${name}.headers.set("transfer-encoding", "gzip")`;
    const reply = await run({ code: lie("request"), later: lie("response"), method: "POST", body: "hello" });
    expect([forwarded().body.toString(), forwarded().headers["transfer-encoding"]]).toEqual(["hello", undefined]);
    expect([reply.text, reply.complete]).toEqual(["ok", true]);
  });

  test.each([
    [200, 204, ""],
    [204, 200, ""],
    [304, 200, ""],
    [200, 304, ""],
  ])("of the status from %d to %d leave a whole reply", async (from, to, text) => {
    const reply = await run({ later: `response.status = ${to}`, headers: { "x-status": from } });
    expect([reply.status, reply.text, reply.complete]).toEqual([to, text, true]);
  });
});

describe("an answer", () => {
  test.each([
    ["{ status: 403, body: 'nö' }", 403, "nö", "text/plain; charset=utf-8"],
    ["{ status: 200, body: { a: 1 } }", 200, '{"a":1}', "application/json"],
    ["{ status: 200, body: '<p>', headers: [['Content-Type', 'text/html']] }", 200, "<p>", "text/html"],
    ["{ status: 200, body: new Uint8Array([0, 65]), headers: { 'content-length': 9 } }", 200, "\0A", undefined],
    ["Promise.resolve({ status: 302, headers: { location: '/x' } })", 302, "", undefined],
  ])("%s", async (answer, status, text, type) => {
    const before = gateway.seen.length;
    const reply = await run({ code: `return ${answer}` });
    expect([reply.status, reply.text, reply.headers["content-type"]]).toEqual([status, text, type]);
    expect(gateway.seen.length).toBe(before);
  });

  test("goes through onResponse, and a list gives a line for each value", async () => {
    const reply = await run({
      code: "return { status: 401, headers: { 'set-cookie': ['x=1', 'y=2'], none: null } }",
      later: "response.headers.set('x-saw', response.status)",
    });
    expect([reply.all("set-cookie"), reply.headers["x-saw"], reply.all("none")]).toEqual([["x=1", "y=2"], "401", []]);
  });

  test("from onResponse replaces the upstream's reply", async () => {
    const reply = await run({ later: "return { status: 502, body: 'hidden' }" });
    expect([reply.status, reply.text, reply.all("set-cookie")]).toEqual([502, "hidden", []]);
  });

  test("is not made of the message that a hook hands back", async () => {
    expect((await run({ code: "return request", later: "return response" })).text).toBe("ok");
  });
});

describe("a mistake fails the request and says what is wrong", () => {
  test.each([
    [{ code: "request.headers.set('x-cr', 'a\\rb')" }, "the value of header x-cr"],
    [{ code: "request.headers.append('x-lf', 'a\\n')" }, "the value of header x-lf"],
    [{ code: "request.headers.set('x-nul', 'a\\0b')" }, "the value of header x-nul"],
    [{ code: "request.headers.set('x-rope', 'a'.repeat(9000) + ('\\0' + 'b'.repeat(9000)))" }, "header x-rope"],
    [{ code: "request.headers.set('a\\r\\nb', '1')" }, '"a\\r\\nb" is not a valid header name'],
    [{ code: "return { status: 200, headers: { 'x-split': 'a\\r\\nb: c' } }" }, "the value of header x-split"],
    [{ code: "for (;;) request.headers.append('a', 'b')" }, "a hook may write 65536 bytes of headers"],
    [{ code: "request.path = '/../etc'" }, "climbs above the root"],
    [{ code: "request.path = 'http://other/'" }, 'A path starts with "/"'],
    [{ code: "request.path = '/' + 'é'.repeat(30000)" }, "the path is longer than 65536 bytes"],
    [{ code: "return false" }, "a hook must return nothing, or an answer"],
    [{ code: "return { status: 101 }" }, "a status must be a whole number from 200 to 599"],
    [{ code: "request.text()" }, 'add body = "request" to this plugin\'s table'],
    [{ code: "request.headers['x-a'] = '1'" }, "use headers.set(name, value)"],
    [{ code: "'use strict'; request.headers = {}" }, "no setter for property"],
    [{ code: "request.body = 'x'" }, "a message has no body property"],
    [
      {
        code: "JSON.stringify = () => '[[1]]'; try { return { status: 200 } } finally { request.x }",
        target: "/orders/1",
      },
      "a header's name must be a string",
    ],
    [{ later: "response.status = '200 OK\\r\\n'" }, "onResponse failed: RangeError: a status must be"],
    [{ later: "request.headers.set('a', 'b')" }, "only onRequest can change the request"],
  ])("%j", async (options, message) => {
    expect(faultName(await run(options))).toBe("PluginFailed");
    await gateway.logged(options.target ? "orders.js" : "run.js", message);
  });

  test("one request's objects are of no use during another", async () => {
    await run({ code: "globalThis.stale = request" });
    expect(await evaluate("stale.headers.get('host')")).toBe("TypeError: this belongs to a hook call that has ended");
  });
});

describe("state", () => {
  test("belongs to one request, however many are under way", async () => {
    const later = "response.headers.set('x-mine', ctx.state.mine() + ctx.state.request.method)";
    const send = (i) => run({ code: `ctx.state.mine = () => ${i}; ctx.state.request = request`, later });
    const replies = await Promise.all(Array.from({ length: 30 }, (_, i) => send(i)));
    expect(replies.map(({ headers }) => headers["x-mine"])).toEqual(replies.map((_, i) => `${i}GET`));
    expect(await evaluate("ctx.state")).toEqual({});
  });

  test("is empty in onResponse when the request was refused before onRequest", async () => {
    const later = "response.headers.set('x-state', JSON.stringify(ctx.state))";
    const reply = await run({ target: "/denied", code: "ctx.state.ran = true", later });
    expect([faultName(reply), reply.headers["x-state"]]).toEqual(["IpDenied", "{}"]);
  });
});

describe("onFault", () => {
  test("reshapes a fault, whose own headers stay", async () => {
    await gateway.send("/limited");
    const reply = await run({ target: "/limited", fault: "return { status: 503, body: response }" });
    expect([reply.status, reply.headers["retry-after"]]).toEqual([503, expect.any(String)]);
    const message = expect.any(String);
    expect(JSON.parse(reply.text)).toEqual({ name: "Overloaded", status: 429, message, code: "gateway.Overloaded" });
  });

  test("that fails gives PluginFailed", async () => {
    expect(faultName(await run({ target: "/denied", fault: "return Promise.reject(1)" }))).toBe("PluginFailed");
  });
});

describe("changes are undone", () => {
  const code = "request.headers.set('x-new', '1'); request.path = '/new'; request.query.set('a', '2');";
  const later = "response.status = 500; response.headers.delete('set-cookie');";

  async function expectUntouched(options, why) {
    const reply = await run({ ...options, method: "POST", body: "mine" });
    const { url, headers, body } = forwarded();
    expect([url, headers["x-new"], body.toString()]).toEqual([options.target, undefined, "mine"]);
    expect([reply.status, reply.text, reply.all("set-cookie")]).toEqual([200, "ok", ["a=1", "b=2"]]);
    const entry = await until(async () => (await gateway.accessLog()).find(({ id }) => id === headers["x-request-id"]));
    expect(entry.findings[0].why).toBe(why);
  }

  test("in a dry run, whose answer is only logged", () =>
    expectUntouched(
      {
        target: "/dry?a=1",
        code: `${code} request.setBody('x'); return { status: 403 }`,
        later: `${later} response.setBody('y')`,
      },
      "dry_run",
    ));

  test("after a failure under continue_on_error", () =>
    expectUntouched(
      { target: "/tolerant?a=1", code: `${code} throw 1`, later: `${later} throw 1` },
      "continue_on_error",
    ));
});

describe("console", () => {
  test("writes one tagged line, with secrets masked", async () => {
    await run({ code: "console.warn('seen\\n', ctx.env, ctx.config.deep, new Map([[1, [2n]]]), new Error('e'))" });
    expect(await gateway.logged("run.js", "seen")).toMatchObject({
      level: "warn",
      id: forwarded().headers["x-request-id"],
      message: 'seen\n { REGION: "***" } { token: "***" } [[1, [2]]] Error: e',
    });
  });

  test("a secret in an error stays out of both logs", async () => {
    await run({ code: "throw new Error('leak ' + ctx.config.deep.token)" });
    await gateway.logged("run.js", "leak ***");
    const entry = await until(async () => (await gateway.accessLog()).find(({ detail }) => detail?.includes("leak")));
    expect(entry.detail).toEndWith("leak ***");
  });

  test("keeps the top level's lines, drops those over the rate, and then says how many", async () => {
    await gateway.send("/chatty");
    await gateway.logged("chatty.js", "line 98");
    const lines = () => gateway.log().filter(({ plugin }) => plugin === "chatty.js");
    expect([lines()[0].message, lines().length]).toEqual(["loaded", 100]);
    await Bun.sleep(1000);
    await gateway.send("/chatty");
    expect((await until(() => lines()[100])).dropped_before).toBe(401);
  });
});

describe("TypeScript", () => {
  test("runs, with imports, enums and a top-level await", async () => {
    expect((await gateway.send("/typed")).text).toBe('["ready",1,3]');
  });

  test("fails at the line of the imported file", async () => {
    await gateway.send("/typed?bad");
    expect((await gateway.logged("typed.ts")).message).toMatch(
      /^plugins\/lib\/check\.ts:5:\d+: onRequest failed: Error: bad$/,
    );
  });
});
