import { expect, test } from "bun:test";
import { imported, runImport, serve } from "./imported.ts";

const from = (policies, ...flags) => imported({ "erda.json": JSON.stringify(policies) }, "erda", "erda.json", ...flags);
const on = (fields) => ({ switch: true, global: true, ...fields });

test("every field has its key", () => {
  const policies = {
    proxy: on({
      reqBuffer: false,
      respBuffer: false,
      clientReqLimit: 5,
      hostPassthrough: true,
      sslRedirect: false,
      clientReqTimeout: 1,
      clientRespTimeout: 2,
      proxyReqTimeout: 3,
      proxyRespTimeout: 4,
    }),
    cors: on({ methods: "GET, PUT", headers: "x-a,x-b", origin: "https://a.test", credentials: false, maxAge: 60 }),
    "safety-ip": on({
      ipSource: "xRealIp",
      ipAclType: "white",
      ipAclList: ["10.0.0.0/8"],
      ipMaxConnections: 7,
      ipRate: { rate: 10, unit: "qpm" },
    }),
    "safety-server-guard": on({
      maxTps: 10,
      extraLatency: 0,
      refuseCode: 302,
      refuseResponse: "https://cdn.test/busy",
    }),
    "safety-csrf": on({
      userCookie: "sid",
      excludedMethod: ["GET"],
      tokenName: "t",
      tokenDomain: "a.test",
      cookieSecure: true,
      validTTL: 900,
      refreshTTL: 5,
      errStatus: 401,
      errMsg: '{"a":1}',
    }),
    custom: on({ config: "add_header hello world;\r\nproxy_set_header hello world;" }),
  };
  const { keys, notes } = from(policies, "--upstream", "http://shop:80", "--trusted-proxy", "10.1.0.0/16");
  expect(notes).toEqual([]);
  expect(keys).toEqual({
    upstream: "http://shop:80",
    gateway: { trusted_proxies: ["10.1.0.0/16"] },
    forward: {
      request_buffering: false,
      response_buffering: false,
      max_body: "5MiB",
      preserve_host: true,
      force_https: false,
      client_request_timeout: "1s",
      client_response_timeout: "2s",
      upstream_request_timeout: "3s",
      upstream_response_timeout: "4s",
    },
    cors: {
      allow_methods: ["GET", "PUT"],
      allow_headers: ["x-a", "x-b"],
      allow_origin: ["https://a.test"],
      allow_credentials: false,
      max_age: "60s",
    },
    ip: { source: "x-real-ip", allow: ["10.0.0.0/8"], max_connections: 7, rate: "10/m" },
    load: { rate: "10/s", max_delay: "0ms", status: 302, response: "https://cdn.test/busy" },
    csrf: {
      session_cookie: "sid",
      skip_methods: ["GET"],
      token_name: "t",
      cookie_domain: "a.test",
      secure: true,
      ttl: "900s",
      refresh: "5s",
      status: 401,
      response: '{"a":1}',
    },
    nginx: { directives: "add_header hello world;\nproxy_set_header hello world;\n" },
  });
});

test("Erda's defaults are written out where ours differ", () => {
  const { keys } = from({ proxy: on(), cors: on({ origin: "", headers: null }) });
  expect([keys.forward, keys.cors]).toEqual([{ force_https: true }, { allow_credentials: true }]);
});

test("a policy that is switched off is off", () => {
  const names = ["proxy", "cors", "safety-ip", "safety-server-guard", "safety-csrf", "custom"];
  const { upstream: _, ...tables } = from(
    Object.fromEntries(names.map((name) => [name, { switch: false, maxTps: 1 }])),
  ).keys;
  expect(Object.values(tables)).toEqual(names.map(() => ({ enabled: false })));
});

test("what cannot be carried over is listed", () => {
  const { keys, notes } = from({
    "safety-waf": on(),
    sbac: { switch: false },
    "new\n[ip]": on(),
    "safety-ip": on({ ipSource: "xForwardFor", ipRate: { rate: 1, unit: "qps", burst: 2 }, colour: "red" }),
    "safety-server-guard": on({ maxTps: 0 }),
    custom: on({ config: "brotli on; add_header a b;\nif ($arg_x) { proxy_pass http://x; }\nreturn 204;" }),
  });
  expect(keys.nginx.directives).toBe("return 403;\nadd_header a b;\nreturn 204;\n");
  expect(notes).toEqual(
    [
      "safety-waf: Sluice has no such policy",
      "sbac: Sluice has no such policy (it was switched off)",
      "new [ip]: Sluice has no such policy",
      "safety-ip.ipSource: x-forwarded-for is believed only from trusted proxies",
      "safety-ip.ipRate.burst: this field is not known",
      "safety-ip.colour: this field is not known",
      "safety-server-guard: without maxTps it limits nothing",
      "custom: `brotli on;`",
      "custom: `if ($arg_x) { proxy_pass http://x; }`",
    ].map((start) => expect.stringContaining(start)),
  );
});

test("replies of Erda's API are read, and what Erda leaves out has Erda's meaning", () => {
  const reply = (data) => ({ success: true, data });
  const { keys, notes } = from({
    "safety-ip": reply(on({ ipSource: "remoteIp", ipAclType: "white", IPAclList: ["10.0.0.1"] })),
    cors: reply(on({ origin: "https://a.test", credentials: false })),
    "safety-server-guard": reply(on({ maxTps: 10 })),
    proxy: reply({ clientReqLimit: 1 }),
    "safety-waf": reply(on({ wafEnable: "watch" })),
  });
  expect(keys).toEqual({
    upstream: "http://127.0.0.1:3000",
    ip: { source: "peer", allow: ["10.0.0.1"] },
    cors: { allow_origin: ["https://a.test"], allow_credentials: false },
    load: { rate: "10/s", max_delay: "0ms" },
    forward: { enabled: false, force_https: true, max_body: "1MiB" },
  });
  expect(notes).toEqual([expect.stringContaining('proxy: it has no "switch"'), expect.stringContaining("safety-waf")]);
});

test.each([
  ["a firewall, though custom is off", { "safety-waf": on({ wafEnable: "on" }), custom: { switch: false } }, ""],
  [
    "a list behind a balancer",
    { "safety-ip": on({ ipSource: "xRealIp", ipAclType: "black", ipAclList: ["::1"] }) },
    "",
  ],
  ["a Lua block", { custom: on({ config: 'access_by_lua_block { x = "}" }\ndeny 10.0.0.1;' }) }, "deny 10.0.0.1;\n"],
  ["directives that do not parse", { custom: on({ config: "add_header a b;\ndeny all" }) }, ""],
  ["a condition that cannot be tested", { custom: on({ config: "if ($geoip_country) {\n  return 403;\n}" }) }, ""],
])("losing %s closes the endpoint", (_, policies, rest) => {
  const { keys, toml, stderr } = from(policies);
  expect(keys.nginx).toEqual({ directives: `return 403;\n${rest}` });
  expect(toml).toMatch(/# CLOSED.*\n# - .*To replace it.*\n# To open it/);
  expect(stderr).toContain("1 API refuses every request");
});

test("a header that cannot be set is removed, so that a client cannot supply it", () => {
  const config = "# Why\nadd_header a \"'''\";\nproxy_set_header X-Country $geoip_country;";
  expect(from({ custom: on({ config }) }).keys.nginx.directives).toBe(`${config.replace("$geoip_country", '""')}\n`);
});

test("a gateway refuses what the source describes", async () => {
  const errMsg = "no'''\n[ip]\n\"${env:PATH} $${env:PATH} ${var:PATH} ${file:erda.json}\\";
  const policies = {
    proxy: on({ clientReqLimit: 1, sslRedirect: true }),
    cors: on({ origin: "$from_request_origin_or_referer", headers: "$http_access_control_request_headers" }),
    "safety-ip": on({
      ipSource: "xForwardFor",
      ipAclType: "black",
      ipAclList: ["203.0.113.0/24"],
      ipRate: { rate: 1, unit: "qpm" },
    }),
    "safety-csrf": on({ userCookie: "sid", errStatus: 401, errMsg }),
    custom: on({ config: "add_header hello world;" }),
  };
  await using gateway = await serve(from(policies, "--trusted-proxy", "127.0.0.1").toml);
  const send = (client, headers = {}) =>
    gateway.send("/", {
      method: "POST",
      headers: { "x-forwarded-proto": "https", "x-forwarded-for": client, ...headers },
    });

  expect((await send("192.0.2.1", { origin: "https://a.test" })).headers).toMatchObject({
    hello: "world",
    "access-control-allow-origin": "https://a.test",
    "access-control-allow-credentials": "true",
  });
  expect((await send("192.0.2.1")).status).toBe(503);
  expect((await send("203.0.113.9")).status).toBe(403);
  expect((await send("192.0.2.2", { "x-forwarded-proto": "http" })).status).toBe(308);
  expect((await send("192.0.2.3", { "content-length": 2 ** 20 + 1 })).status).toBe(413);
  expect(await send("192.0.2.4", { cookie: "sid=1" })).toMatchObject({ status: 401, text: errMsg });
  expect(gateway.seen).toHaveLength(1);
});

test("a gateway sheds the load that the source describes", async () => {
  const guard = on({ maxTps: 1, extraLatency: 0, refuseCode: 503, refuseResponse: "later" });
  await using gateway = await serve(from({ "safety-server-guard": guard }).toml);
  const replies = await Promise.all(Array.from({ length: 20 }, () => gateway.send()));
  expect(new Set(replies.map(({ status, text }) => `${status} ${text}`))).toEqual(new Set(["200 ok", "503 later"]));
});

test.each([
  ['{\n"cors": {\n"switch": true,\n}}', "erda.json:4:1: this is not valid JSON"],
  ['{"cors": {},\n"Cors": {}}', 'erda.json:2:1: the key "Cors" is already on line 1'],
  ["{}", "has no policy in it"],
  ['{"name":"shop"}', "has no policy in it"],
  ['{"cors":{"success":false,"err":{"msg":"sign in"}}}', "sign in"],
  ['{"success":true,"data":{"switch":true}}', "keyed by policy name"],
  ['{"safety-ip":{"switch":true,"ipAclList":["10.0.0.1"]}}', "black or white"],
  ["[]", "keyed by policy name"],
  ['{"switch":true,"maxTps":1}', "keyed by policy name"],
  ['{"cors":1}', "cors must be a JSON object"],
  ['{"proxy":{"reqBuffer":"yes"}}', 'proxy.reqBuffer must be true or false, not "yes"'],
  ['{"safety-ip":{"ipAclType":"grey"}}', "must be one of black, white"],
  ['{"safety-ip":{"ipAclType":"white","ipAclList":["10.0.0.300"]}}', "10.0.0.300"],
  ['{"safety-csrf":{"switch":true}}', "session_cookie"],
])("%s is refused", (text, message) => {
  const result = runImport({ "erda.json": text }, "erda", "erda.json");
  expect(result).toEqual({ status: 1, stdout: "", stderr: expect.stringContaining(message) });
});

test.each([
  [["kong", "a.json"], 2],
  [["erda"], 2],
  [["erda", "missing.json"], 1],
])("import %j exits with %d", (args, status) => expect(runImport({}, ...args)).toMatchObject({ status, stdout: "" }));
