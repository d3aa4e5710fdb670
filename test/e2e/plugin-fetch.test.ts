import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import zlib from "node:zlib";
import { faultName } from "../support/gateway.ts";
import { freePort, startOrigin, until } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

/** Fetches what the request's body describes, and answers with what came of it. */
const FETCHER = `export async function onRequest(request) {
  const [url, init] = request.json();
  try {
    const reply = await fetch(url, init);
    const { status, ok, redirected, headers } = reply;
    return { status: 200, body: { status, ok, redirected, url: reply.url, name: headers.get("X-Name"), text: await reply.text() } };
  } catch (error) {
    return { status: 200, body: { error: error.message } };
  }
}`;

const held = [];
function serve(req, res) {
  const { pathname, searchParams } = new URL(req.url, "http://service");
  const routes = {
    "/redirect": () =>
      res.writeHead(Number(searchParams.get("status") ?? 302), { location: searchParams.get("to") }).end("x"),
    "/circle": () => res.writeHead(302, { location: "/circle" }).end(),
    "/held": () => held.push(res),
    "/half": () => res.write("half"),
    "/slow": () => setTimeout(() => res.end("slow"), 200),
    "/large": () => res.end(Buffer.alloc(200_000)),
    "/gzip": () =>
      res.writeHead(200, { "content-encoding": "gzip" }).end(zlib.gzipSync("a".repeat(searchParams.get("size")))),
    "/empty": () => res.writeHead(204).end(),
  };
  (routes[pathname] ?? (() => res.writeHead(200, { "x-name": "Jos\xc3\xa9" }).end(Buffer.from("héllo"))))();
}

let gateway;
let granted;
let alsoGranted;
let forbidden;
let closedPort;
beforeAll(async () => {
  [granted, alsoGranted, forbidden] = await Promise.all([1, 2, 3].map(() => startOrigin(serve)));
  closedPort = await freePort();
  const allow = `allow.net = ${JSON.stringify([granted.port, alsoGranted.port, closedPort].map((port) => `127.0.0.1:${port}`))}`;
  const keys = `body = "request"\ncpu = "10s"\nfetch_max_body = "100KB"`;
  const hook = (code, more = "") => ({
    keys: `${allow}\n${more}`,
    script: `let shared; const service = "${granted.url}";\nexport async function onRequest(request) {\n${code}\n}`,
  });
  gateway = await startPlugins({
    fetcher: { script: FETCHER, keys: `${keys}\n${allow}` },
    hasty: { script: FETCHER, keys: `${keys}\n${allow}\nfetch_timeout = "200ms"` },
    nothing: { script: FETCHER, keys },
    slow: hook('await fetch(service + "/slow");', 'cpu = "100ms"'),
    uncaught: hook(`await fetch("http://127.0.0.1:${closedPort}");`),
    greedy: hook("for (;;) await fetch(service);", 'cpu = "10s"'),
    busy: hook("for (;;) { for (let i = 0; i < 4e5; i++); await fetch(service); }"),
    stuck: hook("await fetch(service); await new Promise(() => {});"),
    held: hook('await fetch(service + "/held");', 'fetch_timeout = "90d"'),
    stray: hook(
      "if (request.query.has('bad')) fetch(service + '/held').catch(() => { for (;;); });",
      'fetch_timeout = "1h"',
    ),
    sharing: hook(
      `console.log("entered");
       const token = await (shared ??= fetch(service + "/held").then((reply) => reply.text()));
       return { status: 200, body: token + (await fetch(service + "/slow")).status };`,
      'cpu = "10s"\nfetch_timeout = "1h"',
    ),
  });
});
afterAll(() => Promise.all([gateway, granted, alsoGranted, forbidden].map((server) => server[Symbol.asyncDispose]())));

async function fetched(url, init = {}, api = "fetcher") {
  return JSON.parse((await gateway.send(`/${api}`, { method: "POST", body: JSON.stringify([url, init]) })).text);
}

describe("a granted host", () => {
  test("gets the method, headers and body, and its reply comes back", async () => {
    const init = {
      method: "put",
      headers: { "x-name": "José", host: "other", "content-length": "1" },
      body: { a: "é" },
    };
    const url = `${granted.url}/a?b`;
    expect(await fetched(url, init)).toEqual({
      status: 200,
      ok: true,
      redirected: false,
      url,
      name: "José",
      text: "héllo",
    });
    const { method, headers, body } = granted.seen.at(-1);
    expect([method, body.toString()]).toEqual(["PUT", '{"a":"é"}']);
    const host = `127.0.0.1:${granted.port}`;
    expect(headers).toMatchObject({ host, "x-name": "Jos\xc3\xa9", "content-type": "application/json" });
  });

  test.each([
    ["/gzip?size=3", "aaa"],
    ["/empty", ""],
  ])("%s reads as %j", async (path, text) => {
    expect((await fetched(granted.url + path)).text).toBe(text);
  });
});

describe("a host that was not granted is never contacted", () => {
  test.each([
    ["directly", () => forbidden.url],
    ["behind a granted name as its user", () => `http://127.0.0.1:${granted.port}@127.0.0.1:${forbidden.port}/`],
    ["through a redirect", () => `${granted.url}/redirect?to=${forbidden.url}`],
    ["by a plugin that has no grants", () => forbidden.url, "nothing"],
  ])("%s", async (...[, url, api]) => {
    const { error } = await fetched(url(), {}, api);
    expect(error).toContain(`add allow.net = ["127.0.0.1:${forbidden.port}"] to this plugin's table`);
    expect(forbidden.seen).toEqual([]);
  });

  test("through options that only Bun's fetch has", async () => {
    expect((await fetched(granted.url, { proxy: forbidden.url })).text).toBe("héllo");
    expect(forbidden.seen).toEqual([]);
  });

  test("and a file is never read", async () => {
    const file = `file://${gateway.dir}/policies/case.toml`;
    for (const url of [file, `${granted.url}/redirect?to=${file}`]) {
      expect((await fetched(url)).error).toContain("fetch takes http: and https: URLs, not file:");
    }
  });
});

describe("redirects", () => {
  test.each([
    [302, "GET", ""],
    [303, "GET", ""],
    [307, "POST", "data"],
  ])("a %d after a POST is followed by %s, and credentials stay with their origin", async (status, method, body) => {
    const init = { method: "POST", body: "data", headers: { authorization: "secret", "x-other": "1" } };
    const reply = await fetched(`${granted.url}/redirect?status=${status}&to=${alsoGranted.url}/b`, init);
    expect(reply).toMatchObject({ redirected: true, url: `${alsoGranted.url}/b` });
    const { headers, ...seen } = alsoGranted.seen.at(-1);
    expect([seen.method, `${seen.body}`, headers.authorization, headers["x-other"]]).toEqual([
      method,
      body,
      undefined,
      "1",
    ]);
  });

  test("can be left to the script", async () => {
    expect(await fetched(`${granted.url}/redirect?to=/b`, { redirect: "manual" })).toMatchObject({
      status: 302,
      ok: false,
    });
  });
});

describe("bounds", () => {
  test.each([
    ["/circle", {}, "fetcher", "redirects more than 5 times"],
    ["/redirect?to=/b", { redirect: "error" }, "fetcher", 'redirect is "error"'],
    ["/large", {}, "fetcher", "the reply is larger than 100000 bytes: raise fetch_max_body"],
    ["/gzip?size=9000000", {}, "fetcher", "the reply is larger than 100000 bytes"],
    ["/half", {}, "hasty", "it took longer than 200ms"],
  ])("%s fails in a way that the script can catch", async (path, init, api, message) => {
    expect((await fetched(granted.url + path, init, api)).error).toContain(message);
  });

  test("waiting is not CPU time", async () => {
    expect((await gateway.send("/slow")).text).toBe("ok");
  });

  test.each([
    ["uncaught", /^plugins\/uncaught\.js:3:\d+: onRequest failed: TypeError: fetch from 127\.0\.0\.1:\d+ failed/],
    ["greedy", /^plugins\/greedy\.js:3:.* a hook may fetch 16 times/],
    ["busy", /more than its 50ms of CPU time/],
    ["stuck", /a promise that never settles/],
  ])("the %s script fails", async (api, message) => {
    expect(faultName(await gateway.send(`/${api}`))).toBe("PluginFailed");
    expect((await gateway.logged(`${api}.js`)).message).toMatch(message);
  });
});

describe("when a request ends", () => {
  async function startHeld(target) {
    const client = gateway.connect();
    client.write(`GET ${target} HTTP/1.1\r\nHost: a\r\n\r\n`);
    await until(() => held.length === 1);
    return client;
  }

  test("its fetch is aborted, and the upstream gets nothing", async () => {
    (await startHeld("/held")).destroy();
    await until(() => granted.seen.at(-1).closed);
    held.pop();
    expect(gateway.seen.map(({ url }) => url)).not.toContain("/held");
  });

  test("code that runs on after it is still held to the limits", async () => {
    expect((await gateway.send("/stray?bad")).text).toBe("ok");
    await gateway.logged("stray.js", "of CPU time");
    expect((await gateway.send("/stray")).text).toBe("ok");
    held.length = 0;
  });

  test("a fetch that other requests share goes on, and each of them can fetch again", async () => {
    const first = await startHeld("/sharing");
    const others = Array.from({ length: 40 }, () => gateway.send("/sharing"));
    await until(() => gateway.log().filter(({ message }) => message === "entered").length === 41);
    first.destroy();
    await until(async () => (await gateway.accessLog()).some(({ api, status }) => api === "sharing" && status === 499));
    held.pop().end("token");
    expect((await Promise.all(others)).map(({ text }) => text)).toEqual(others.map(() => "token200"));
  });
});
