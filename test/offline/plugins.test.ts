// What `sluice test` simulates for a plugin, and what it holds one to.
import { expect, test } from "bun:test";
import { runTests } from "../../src/offline/run-tests.ts";
import { endpointFolder } from "./support.ts";

const SERVICE = "http://127.0.0.1:3001";

/** The results of cases that each send a request to a plugin with this onRequest. */
async function results(code, cases, { strict = false, keys = "" } = {}) {
  using home = endpointFolder(`[[plugin]]\nscript = "a.js"\ncpu = "10s"\nallow.net = "127.0.0.1:3001"\n${keys}`, {
    "plugins/a.js": `const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms)), service = "${SERVICE}";
      export async function onRequest(request, ctx) { ${code} }`,
    "policies/app.test.toml": cases.map((lines) => `[[test]]\nname = "case"\nrequest.url = "/"\n${lines}\n`).join(""),
  });
  const run = await runTests({ dir: home.dir }, "", strict);
  expect(run.diagnostics).toEqual([]);
  return run.cases;
}

const failures = async (...given) =>
  (await results(...given)).map((result) => result.failures.map(({ key, actual }) => `${key}: ${actual}`).join("; "));

test("a crash fails a case that does not expect it", async () => {
  const cases = [
    'expect.body.lacks = "secret"',
    "expect.upstream = false",
    'expect.fault = "PluginFailed"',
    "expect.status = 500",
  ];
  expect(await failures("throw 1", cases)).toEqual([
    "expect.fault: PluginFailed",
    "expect.fault: PluginFailed",
    "",
    "",
  ]);
});

test("Date, timers and the store follow the case's clock, and each case has a new store", async () => {
  const code = `await sleep(20_000);
    return Response.json([new Date(), await ctx.store.increment("n", { ttl: 3600 })]);`;
  const lines = `time = "2030-01-31T12:00:00Z"
    step = [
      { expect = { body.json = ["2030-01-31T12:00:20.000Z", 1], delay = "20s" } },
      { at = "59m", expect.body.json = ["2030-01-31T12:59:20.000Z", 2] },
      { at = "1h", expect.body.json = ["2030-01-31T13:00:20.000Z", 1] },
    ]`;
  expect(await failures(code, [lines, lines])).toEqual(["", ""]);
});

test("a case can say which calls are made, also after the reply", async () => {
  const code = `ctx.log({ n: 1 });
    ctx.waitUntil(sleep(5000).then(() => fetch(service + "/a?b", { method: "POST", headers: { x: 1 }, body: { n: 1 } })));`;
  const expectations = [
    [`fetch = { method = "POST", url = "${SERVICE}/a?b", headers.x = "1", body.json = { n = 1 } }`, ""],
    ["fetch = true", ""],
    ["fetch = false", `expect.fetch: 1 call, POST ${SERVICE}/a?b`],
    ['fetch = [{}, { method = "GET" }]', `expect.fetch: 1 call, POST ${SERVICE}/a?b`],
    ['fetch.url.contains = "/c"', `expect.fetch.0.url: "${SERVICE}/a?b"`],
    ["log.n = 1", ""],
    ["log.n = 2", "expect.log.n: 1"],
  ];
  const cases = expectations.map(([line]) => `fetch.url = "${SERVICE}/a"\nexpect.${line}`);
  expect(await failures(code, cases)).toEqual(expectations.map(([, failure]) => failure));
});

test("a slow or failing service is simulated too", async () => {
  const code = `const signal = AbortSignal.timeout(Number(request.headers.get("x-patience") ?? 9000));
    return fetch(service, { signal }).catch((error) => new Response(String(error)));`;
  const cases = [
    'fetch.delay = "1s"\nexpect = { body = "", delay = "1s" }',
    'fetch.delay = "1h"\nexpect = { body.contains = "fetch_timeout", delay = "5s" }',
    'fetch.delay = "1h"\nrequest.headers.x-patience = "300"\nexpect = { body.contains = "TimeoutError", delay = "300ms" }',
    'fetch.fails = "unavailable"\nexpect.body.contains = "failed"',
  ].map((lines) => `fetch.url = "${SERVICE}"\n${lines}`);
  expect(await failures(code, cases)).toEqual(["", "", "", ""]);
});

test.each([
  ["request.headers.blocked", "", 'use headers.get("blocked")'],
  ["fetch(service)", "", "pass its promise to ctx.waitUntil"],
  ["ctx.waitUntil(Promise.reject(1))", "", "was lost"],
  ["throw new Error('hidden')", "continue_on_error = true", "hidden"],
])("%s is shown in each case, and fails it only under --strict", async (code, keys, message) => {
  const cases = Array(2).fill(`fetch.url = "${SERVICE}"\nexpect.status = 200`);
  for (const strict of [false, true]) {
    const expected = { passed: !strict, mistakes: [expect.stringContaining(message)] };
    expect(await results(code, cases, { strict, keys })).toMatchObject([expected, expected]);
  }
});

test("a subrequest is answered like a fetch, and is not taken for the request's own trip", async () => {
  const toml = `[[api]]\npath = "/"\nnginx.directives = "auth_request /check;"\n[[api]]\npath = "/check"\nupstream = "${SERVICE}"`;
  const each = (status, reached) => `[[test]]\nname = "case"\nrequest.url = "/"
    fetch = { url = "${SERVICE}/check", status = ${status} }\nexpect = { status = ${status}, upstream = ${reached}, fetch = true }\n`;
  using home = endpointFolder(toml, { "policies/app.test.toml": each(200, true) + each(401, false) });
  expect(await runTests({ dir: home.dir })).toMatchObject({
    diagnostics: [],
    cases: [{ failures: [] }, { failures: [] }],
  });
});
