// [nginx] among the rest of the gateway.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { faultName, folder, sluice, startGateway } from "../../support/gateway.ts";
import { until } from "../../support/http.ts";

const api = (path, directives, more = "") =>
  `[[api]]\npath = "${path}"\n${more}\n[api.nginx]\ndirectives = '''\n${directives}\n'''\n`;

const SECRET = String.raw`#a$1$uri"b'c\n;{d}$`;

const BOILERPLATE = `proxy_set_header Upgrade $http_upgrade;
proxy_set_header Connection "upgrade";
proxy_set_header Host $host;
proxy_set_header X-Real-IP $remote_addr;
proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;`;

describe("a running gateway", () => {
  let gateway;
  const lastSeen = () => gateway.seen.at(-1);

  beforeAll(async () => {
    gateway = await startGateway({
      gateway: 'trusted_proxies = ["127.0.0.2"]',
      env: { SECRET, ORIGIN: String.raw`^https://a{2}\.test$`, MORE: 'add_header X-More "$request_method";' },
      toml: [
        api(
          "/env",
          [
            "if ($http_x_key != ${env:SECRET}) { return 403; }",
            'if ($http_origin !~ "${env:ORIGIN}") { return 400; }',
            'proxy_set_header X-Quoted "$scheme ${env:SECRET}"; proxy_set_header X-Bare ${env:SECRET};',
            "  ${env:MORE}",
          ].join("\n"),
        ),
        api("/boilerplate", BOILERPLATE),
        api("/silent", "return 444;"),
        api("/closed", "deny all;"),
        api("/open", "rewrite ^/open/(.*) /closed/$1 last;"),
        api("/strip", "rewrite ^/strip/old /strip/new; rewrite ^/strip/away /elsewhere;", "strip_prefix = true"),
        api(
          "/keyed",
          "set $o $http_origin; add_header X-Origin $o always;",
          'auth = { api_keys = { ada = "key-of-ada-0123456789" } }',
        ),
        api(
          "/ruled",
          "add_header X-Why rule always; return 410;",
          `fault_rule = { when = 'fault.name = "Refused"', body = "gone" }`,
        ),
        api("/echo", "set $p $uri; add_header X-Path $p; proxy_set_header X-Path $p; rewrite ^ /to?from=$p;"),
        api("/regex", "if ($http_x_text ~ ^(a+)+$) { return 403; }"),
        `${api("/trial", "deny all; proxy_set_header X-Ran 1;")}dry_run = true`,
      ].join("\n"),
    });
  });

  afterAll(() => gateway?.[Symbol.asyncDispose]());

  test.each([
    ["127.0.0.1", "127.0.0.1", "127.0.0.1"],
    ["127.0.0.2", "203.0.113.7, 127.0.0.2", "203.0.113.7"],
  ])("the usual boilerplate believes only a trusted proxy: from %s", async (localAddress, chain, client) => {
    await gateway.send("/boilerplate", {
      localAddress,
      headers: { host: "Shop.test:81", "x-forwarded-for": "203.0.113.7" },
    });
    expect(lastSeen().headers).toMatchObject({ host: "shop.test", "x-forwarded-for": chain, "x-real-ip": client });
    expect(lastSeen().headers.connection).not.toBe("upgrade");
  });

  test("the usual boilerplate carries a WebSocket", async () => {
    const client = gateway.connect();
    client.write("GET /boilerplate HTTP/1.1\r\nHost: shop.test\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
    await until(() => client.text.includes("\r\n\r\n"));
    client.write("frames");
    await until(() => client.text.endsWith("frames"));
    client.destroy();
    expect(client.text).toStartWith("HTTP/1.1 101");
    expect(lastSeen().headers).toMatchObject({ host: "shop.test", upgrade: "websocket" });
  });

  test("a value from the environment is text, a regex in a regex, and directives on a line of its own", async () => {
    const send = (key, origin) => gateway.send("/env", { headers: { "x-key": key, origin } });
    expect((await send("a", "https://aa.test")).status).toBe(403);
    expect((await send(SECRET, "https://aa.test.b")).status).toBe(400);
    expect((await send(SECRET, "https://aa.test")).headers["x-more"]).toBe("GET");
    expect(lastSeen().headers).toMatchObject({ "x-quoted": `http ${SECRET}`, "x-bare": SECRET });
  });

  test("a rewrite does not route again", async () => {
    expect(faultName(await gateway.send("/closed/a"))).toBe("IpDenied");
    expect([(await gateway.send("/open/a")).status, lastSeen().url]).toEqual([200, "/closed/a"]);
  });

  test.each([
    ["/strip/old", "/new"],
    ["/strip/away", "/elsewhere"],
  ])("strip_prefix applies after a rewrite, if the prefix is still there: %s", async (target, sent) => {
    await gateway.send(target);
    expect(lastSeen().url).toBe(sent);
  });

  test("another policy's refusal carries the snippet's headers", async () => {
    const reply = await gateway.send("/keyed", { headers: { origin: "https://a.test" } });
    expect([reply.status, reply.headers["x-origin"]]).toEqual([401, "https://a.test"]);
  });

  test("return 444 closes the connection without a reply", async () => {
    await expect(gateway.send("/silent")).rejects.toMatchObject({ code: "ECONNRESET" });
    const entry = await until(async () => (await gateway.accessLog()).find(({ path }) => path === "/silent"));
    expect(entry).toMatchObject({ status: 444, fault: "Refused", bytes_out: 0 });
  });

  test("a fault rule shapes a bare return", async () => {
    const reply = await gateway.send("/ruled");
    expect([reply.status, reply.text, reply.headers["x-why"]]).toEqual([410, "gone", "rule"]);
  });

  test("a decoded line break adds no header on either side", async () => {
    const reply = await gateway.send("/echo/%0D%0AX-Extra:1");
    expect([reply.headers["x-extra"], lastSeen().headers["x-extra"]]).toEqual([undefined, undefined]);
    expect([reply.headers["x-path"], lastSeen().url]).toEqual([
      "/echo/%0D%0AX-Extra:1",
      "/to?from=/echo/%0D%0AX-Extra:1",
    ]);
  });

  test.each([
    [5000, 200],
    [60_000, 400],
  ])("a header of %d bytes against a nested regex gives %d", async (length, status) => {
    expect((await gateway.send("/regex", { headers: { "x-text": `${"a".repeat(length)}!` } })).status).toBe(status);
  });

  test("a dry run logs the refusal and lets the request pass", async () => {
    expect([(await gateway.send("/trial")).status, lastSeen().headers["x-ran"]]).toEqual([200, "1"]);
    const entry = await until(async () => (await gateway.accessLog()).find(({ path }) => path === "/trial"));
    expect(entry.findings).toMatchObject([{ fault: "IpDenied", why: "dry_run" }]);
  });
});

test.each([
  ["a literal string", "'''\nadd_header a é;\n  ssi on;\n'''", "5:3"],
  ["CRLF", "'''\r\nadd_header a b;\r\n  ssi on;\r\n'''", "5:3"],
  ["a string with escapes", '"add_header a \\"b\\";\\nssi on;"', "3:36"],
  ["a value from the environment", "'''\nadd_header a \"${env:LONG}\";\n  ssi on;\n'''", "5:3"],
])("check points into %s", (_, directives, position) => {
  using home = folder({ "policies/a.toml": `upstream = "http://127.0.0.1:9"\n[nginx]\ndirectives = ${directives}\n` });
  const { status, stderr } = sluice(["check"], { cwd: home.dir, env: { LONG: "word ".repeat(20) } });
  expect(stderr).toContain(`policies/a.toml:${position}: the directive "ssi" is not supported`);
  expect(status).toBe(1);
});

test.each([
  "expires ${env:SECRET};",
  'add_header a b "${env:SECRET}";',
  "allow ${env:SECRET};",
  "rewrite (${env:SECRET} /;",
  "expires a${env:LONG};",
])("an error shows no piece of a value from the environment: %s", (directives) => {
  using home = folder({ "policies/a.toml": `upstream = "http://127.0.0.1:9"\n${api("/", directives)}` });
  const { status, stderr } = sluice(["check"], {
    cwd: home.dir,
    env: { SECRET: `Zq$Zq"Zq;Zq`, LONG: "Zq".repeat(32) },
  });
  expect([status, stderr]).toEqual([1, expect.stringContaining("***")]);
  expect(stderr).not.toMatch(/zq/i);
});
