import { describe, expect, test } from "bun:test";
import { problemsOf, runCases } from "./support.ts";

const one = (lines) => `[[test]]\nname = "case"\n${lines}\n`;

describe("an expectation", () => {
  const toml = `[auth]\napi_keys = { shop = "shop-key" }\ndry_run = true\n[[api]]\nname = "all"\npath = "/"`;
  const exchange = `
    request = { url = "/a/../b c?q=é#top", headers = { x-in = ["1", "2"] }, body = "sent" }
    upstream = { status = 201, headers = { x-out = ["é", "b"], keep-alive = "5" }, body = '{"n": [1, 2]}', delay = "1h" }`;

  test.each([
    ["api", '"all"', "false", '"all"'],
    ["status", "201", "200", "201"],
    ["fault", "false", '"IpDenied"', "none"],
    ["findings", '"Unauthorized"', "[]", '["Unauthorized"]'],
    ["delay", '"0s"', '"1ms"', "0ms"],
    ["headers.X-Out", '"é, b"', '"é"', '"é, b"'],
    ["headers.x-out", '["é", "b"]', '["b", "é"]', '["é","b"]'],
    ["headers.x-out", "true", "false", '"é, b"'],
    ["headers.keep-alive", "false", "true", "absent"],
    ["headers.x-none", '{ lacks = "a" }', '""', "absent"],
    ["headers.x-none", "false", '{ matches = ".*" }', "absent"],
    ["headers.content-length", '"13"', '"0"', '"13"'],
    ["body", `'{"n": [1, 2]}'`, '""', expect.stringContaining("[1, 2]")],
    ["body", '{ contains = ["n", "2"] }', '{ contains = ["n", "3"] }', expect.any(String)],
    ["body", '{ lacks = "3" }', '{ lacks = "2" }', expect.any(String)],
    ["body", "{ matches = '\\d]}$' }", "{ matches = '^\\d' }", expect.any(String)],
    ["body", "{ json = { n = [1, 2] } }", "{ json = { n = [2, 1] } }", expect.any(String)],
    ["upstream", "true", "false", "reached"],
    ["upstream.method", '"post"', '"GET"', '"POST"'],
    ["upstream.path", '"/b%20c?q=%C3%A9"', '{ contains = "top" }', '"/b%20c?q=%C3%A9"'],
    ["upstream.headers.x-in", '["1", "2"]', '["1, 2"]', '["1","2"]'],
    ["upstream.headers.host", '"127.0.0.1:3000"', '"localhost"', '"127.0.0.1:3000"'],
    ["upstream.body", '"sent"', "{ json = 1 }", '"sent"'],
  ])("%s = %s holds, and %s fails at its line", async (key, good, bad, actual) => {
    const { cases } = await runCases(
      toml,
      [good, bad].map((each) => one(`${exchange}\nexpect.${key} = ${each}`)).join(""),
    );
    expect(cases).toMatchObject([
      { passed: true, line: 1, failures: [] },
      { passed: false, line: 7, failures: [{ line: 12, key: `expect.${key}`, actual }] },
    ]);
  });

  test("of a header's absence upstream fails if the upstream is not reached, and the fault is named", async () => {
    const { cases } = await runCases(
      '[ip]\ndeny = "127.0.0.1"',
      one('request.url = "/"\nexpect.upstream.headers = { a = false, b = "1" }'),
    );
    expect(cases[0].failures).toMatchObject([{ key: "expect.upstream", expected: "reached", actual: "not reached" }]);
    expect(cases[0].notes).toEqual([expect.stringContaining("IpDenied from policies/app.toml:2")]);
  });
});

test.each([
  ['request.url = "/"', 1, "expects nothing"],
  ['request.url = "/"\nexpect.headers = {}', 1, "expects nothing"],
  ['step = [{ request.url = "/" }]', 1, "expects nothing"],
  ['request.url = "/"\nexpect.status = 200\nexpect.body = {}', 5, "expects nothing"],
  ['request.url = "/"\nexpect.staus = 200', 4, 'unknown key "staus"'],
  ['request.url = "/"\nexpect.upstream.header.a = "1"', 4, 'unknown key "header"'],
  ['request.url = "/"\nexpect.body.contain = "1"', 4, 'unknown key "contain"'],
  ['request.url = "/"\nexpect.body.matches = "("', 4, "regular expression"],
  ['request.url = "/"\nexpect.delay = 5', 4, "needs a unit"],
  ['request.url = "/"\nexpect.headers."a b" = false', 4, "not a header's name"],
  ["expect.status = 200", 1, "has no url"],
  ['request.url = "ftp://a/"\nexpect.status = 200', 3, "is not a URL"],
  ['request = { url = "/", method = "GTE" }\nexpect.status = 200', 3, "not a method"],
  ['request = { url = "/", ip = "me" }\nexpect.status = 200', 3, "not an IP address"],
  ['request = { url = "/", headers.a = "1\\n2" }\nexpect.status = 200', 3, "line break"],
  ['request = { url = "/", body_file = "gone" }\nexpect.status = 200', 3, "does not exist"],
  ['request = { url = "/", body = "", body_file = "app.toml" }\nexpect.status = 200', 3, "one body"],
  ['request.url = "/"\nexpect.status = 200\nstep = [{ expect.status = 200 }]', 4, "has no expect"],
  ['time = "noon"\nrequest.url = "/"\nexpect.status = 200', 3, "with its zone"],
])("%j is an error on line %d", async (lines, line, message) => {
  expect(await runCases("", one(lines))).toMatchObject({
    cases: [],
    diagnostics: [{ file: "policies/app.test.toml", line, message: expect.stringContaining(message) }],
  });
});

test("a test file without cases is an error", async () => {
  expect((await runCases("", "# soon\n")).diagnostics).toMatchObject([{ file: "policies/app.test.toml" }]);
});

describe("a sequence", () => {
  const load = '[load]\nrate = "10/s"';

  test("has exact delays, also behind stages that take real time, and each case has fresh counters", async () => {
    const waits = [0, 100, 200, 300, 400, 500].map((ms) => `{ at = "0s", expect.delay = "${ms}ms" }`);
    const seven =
      one(`request = { url = "/", headers.content-type = "application/json", headers.content-encoding = "gzip", body_file = "a.gz" }
      step = [${waits}, { at = "0s", expect.status = 429 }, { expect.delay = "100ms" }, { at = "24h", expect.delay = "0s" }]`);
    const files = { "policies/a.gz": Bun.gzipSync("[1]") };
    expect(await problemsOf(`${load}\n[json_threat]\ncontainer_depth = 1`, seven + seven, files)).toEqual([]);
  });

  test("names the first of many requests to fail", async () => {
    const lines = 'request.url = "/"\nstep = [{}, { at = "1s", count = 1000, expect.status = 200 }]';
    expect(await problemsOf(load, one(lines))).toMatchObject([{ step: 2, request: 7, actual: "429" }]);
  });

  test("holds requests open for the upstream's delay", async () => {
    const lines = `request.url = "/"
      upstream.delay = "10s"
      step = [
        { count = 2, expect.status = 200 },
        { at = "9s", expect.fault = "IpConnectionsExceeded" },
        { at = "9s", request.ip = "10.0.0.1", expect.status = 200 },
        { at = "10s", count = 2, expect.status = 200 },
      ]`;
    expect(await problemsOf("[ip]\nmax_connections = 2", one(lines))).toEqual([]);
  });

  test("fails if a step's time has passed", async () => {
    const lines = 'request.url = "/"\nstep = [{ at = "2s" }, { at = "1s", expect.status = 200 }]';
    expect(await problemsOf("", one(lines))).toMatchObject([{ key: "at", step: 2 }]);
  });

  test("lays a step's keys over the case's", async () => {
    const lines = `request = { url = "/", headers = { A = "1", b = "2", c = "3" }, body_file = "app.toml" }
      upstream.status = 202
      [[test.step]]
      request = { headers = { a = "own", b = false }, body = "own" }
      expect = { status = 202, upstream = { headers = { a = "own", b = false, c = "3" }, body = "own" } }`;
    expect(await problemsOf("", one(lines))).toEqual([]);
  });

  test("carries cookies as a browser does", async () => {
    const sent = (request, cookie, at = "") =>
      `{ ${at} request = { ${request} }, expect.upstream.headers.cookie = ${cookie} }`;
    const lines = `step = [
      { request.url = "https://a.shop.test/in/login", upstream.headers.set-cookie = [
        "host=1; Path=/", "wide=2; Path=/; Domain=.shop.test", "near=3", "safe=4; Path=/; Secure",
        "brief=5; Path=/; Max-Age=60", "foreign=6; Path=/; Domain=other.test"] },
      ${sent('url = "https://a.shop.test/in/x"', '"near=3; host=1; wide=2; safe=4; brief=5"')},
      ${sent('url = "http://a.shop.test/inn"', '"host=1; wide=2"', 'at = "1m",')},
      ${sent('url = "/", headers.host = "b.shop.test"', '"wide=2"')},
      ${sent('url = "http://other.test/"', "false")},
      ${sent('url = "http://a.shop.test/", headers.cookie = false', "false")},
      ${sent('url = "http://a.shop.test/", headers.cookie = "own=${cookie:brief}"', '"own=5"')},
      ${sent('url = "/", headers.cookie = "$${cookie:brief}"', '"${cookie:brief}"')},
    ]`;
    const next = 'request = { url = "/", headers.a = "${cookie:host}" }\nexpect.status = 200';
    expect(await problemsOf("", one(lines) + one(next))).toMatchObject([
      { key: "request", actual: "no reply so far has set the cookie host" },
    ]);
  });
});

test.each([
  ['upstream.fails = "unavailable"', 'expect = { status = 502, fault = "UpstreamUnavailable" }'],
  ['upstream.fails = "timeout"', 'expect = { status = 504, fault = "UpstreamTimeout" }'],
  ['request.method = "HEAD"\nupstream.body = "abc"', 'expect = { body = "", headers.content-length = "3" }'],
  ['upstream = { status = 204, body = "abc" }', 'expect = { body = "", headers.content-length = false }'],
  ['upstream.headers.location = "http://127.0.0.1:3000/a"', 'expect.headers.location = "http://localhost/a"'],
  ['request.body = "12345"', 'expect.upstream.body = "12345"'],
  ['request.body = "123456"', "expect = { status = 413, upstream = false }"],
  ['request.body = "123456"\nrequest.headers.transfer-encoding = "chunked"', 'expect.fault = "BodyTooLarge"'],
])("%s gives %s", async (given, expected) => {
  for (const buffering of [true, false]) {
    const toml = `[forward]\nmax_body = 5\nrequest_buffering = ${buffering}`;
    expect(await problemsOf(toml, one(`request.url = "/"\n${given}\n${expected}`))).toEqual([]);
  }
});

test("a body larger than the gateway keeps in memory passes whole both ways", async () => {
  const lines = `request = { url = "/", body_file = "big" }
    upstream.body_file = "big"
    expect = { body.matches = "^a{3000000}z$", upstream.body.matches = "^a{3000000}z$" }`;
  expect(await problemsOf("", one(lines), { "policies/big": `${"a".repeat(3e6)}z` })).toEqual([]);
});

describe("a plugin", () => {
  const toml = '[[plugin]]\nscript = "ask.js"\nallow.net = "127.0.0.1:3001"';
  const files = {
    "plugins/ask.js": `let calls = 0;
      export async function onRequest(request) {
        console.log("asking");
        const reply = await fetch("http://127.0.0.1:3001/who?id=1");
        request.headers.set("x-seen", [++calls, reply.status, reply.headers.get("x-role"), await reply.text()].join());
      }`,
  };

  test("gets the canned reply that fits its fetch, and starts anew in each case", async () => {
    const lines = one(`request.url = "/"
      step = [{ expect.upstream.headers.x-seen = "1,202,admin,alice" }, { expect.upstream.headers.x-seen.matches = "^2" }]
      fetch = [
        { url = "http://127.0.0.1:3001/who", method = "POST" },
        { url = "http://127.0.0.1:3001/who?id=2" },
        { url = "http://127.0.0.1:3001/who", status = 202, headers.x-role = "admin", body = "alice" },
      ]`);
    expect(await problemsOf(toml, lines + lines, files)).toEqual([]);
  });

  test("fails without one, and the case shows its log", async () => {
    const { cases } = await runCases(toml, one('request.url = "/"\nexpect.status = 200'), files);
    expect(cases[0].failures).toMatchObject([{ actual: "500" }]);
    expect(cases[0].notes.join("\n")).toMatch(/PluginFailed.*ask\.js.*asking.*\[\[test\.fetch]]/s);
  });
});
