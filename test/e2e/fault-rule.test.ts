import { afterAll, beforeAll, expect, test } from "bun:test";
import { loadConfig } from "../../src/config/load.ts";
import { faultName, folder, startGateway } from "../support/gateway.ts";
import { freePort } from "../support/http.ts";

const VARIABLES = {
  "fault.name": "IpDenied",
  "fault.status": 403,
  "error.status.code": 403,
  "fault.code": "gateway.IpDenied",
  "fault.policy": "ip",
  "is.error": true,
  "request.verb": "PUT",
  "request.scheme": "http",
  "request.host": "shop.test",
  "request.version": "1.1",
  "request.path": "/variables/7/a%20b",
  "request.querystring": "q=%C3%A9+1&q=2",
  "request.uri": "/variables/7/a%20b?q=%C3%A9+1&q=2",
  "request.url": "http://Shop.test:81/variables/7/a%20b?q=%C3%A9+1&q=2",
  "request.queryparam.q": "é 1",
  "request.header.X-Two": "a, b",
  "request.header.absent": null,
  "request.cookie.theme": "dark",
  "request.param.id": "7",
  "request.param.constructor": null,
  "client.ip": "127.0.0.1",
  "client.consumer": null,
  "api.name": "variables",
  "proxy.basepath": "/variables/:id",
  "proxy.pathsuffix": "/a%20b",
  "response.status.code": null,
  "jsonattack.failed": null,
};

const DENY = '[api.ip]\ndeny = "127.0.0.1"';

const rules = (closedPort) => `
[cors]

[[fault_rule]]
name = "endpoint"
when = 'request.header.x-level Matches "*endpoint*"'
body = "endpoint"

[[fault_rule]]
name = "teapot"
when = "request.header.x-teapot != null"
status = 418

[[api]]
path = "/levels"
${DENY}
[[api.fault_rule]]
when = 'request.header.x-level Matches "*first*"'
body = "first"
[[api.fault_rule]]
when = 'request.header.x-level Matches "*second*"'
body = "second"
[[api.fault_rule]]
name = "teapot"
enabled = false

[[api]]
path = "/reference"
[api.json_threat]
name = "JPT-SecureRequest"
container_depth = 1
[[api.fault_rule]]
when = '(jsonattack.JPT-SecureRequest.failed = true) and (fault.name Matches "ExecutionFailed") '
status = 400
headers = { content-type = "application/json" }
body = '{"error": "\${fault.message}"}'

[[api]]
name = "variables"
path = "/variables/:id"
${DENY}
[api.fault_rule]
body = '{${Object.keys(VARIABLES).map((name) => `"${name}": \${${name}}`)}}'

[[api]]
path = "/escaped"
${DENY}
[api.fault_rule]
headers = { Content-Type = "text/html", x-echo = "\${request.queryparam.q}", set-cookie = ["a=1", "b=2"] }
body = "<p>\${request.queryparam.q}</p>"

[[api]]
path = "/methods"
methods = "POST"

[[api]]
path = "/down"
upstream = "http://127.0.0.1:${closedPort}"
[api.fault_rule]
when = "fault.status >= 500"
status = 302
headers = { location = "/sorry?from=\${request.uri}" }
body = ""

[[api]]
path = "/own-error"
`;

let gateway;
beforeAll(async () => {
  gateway = await startGateway({
    gateway:
      "[[gateway.fault_rule]]\nname = 'gateway'\nwhen = 'request.header.x-level Matches \"*gateway*\"'\nbody = 'gateway'",
    toml: rules(await freePort()),
    origin: (_, res) => res.writeHead(500).end("the upstream's own"),
  });
});
afterAll(() => gateway[Symbol.asyncDispose]());

test.each([
  ["/levels", "gateway endpoint second first", 403, "first"],
  ["/levels", "gateway endpoint second", 403, "second"],
  ["/levels", "gateway endpoint", 403, "endpoint"],
  ["/levels", "gateway", 403, "gateway"],
  ["/nowhere", "endpoint first", 404, "endpoint"],
  ["/own-error", "gateway", 500, "the upstream's own"],
])("on %s, of the rules that match (%s) the nearest answers", async (path, levels, status, text) => {
  expect(await gateway.send(path, { headers: { "x-level": levels } })).toMatchObject({ status, text });
});

test("a rule can be turned off by name, and a fault that no rule takes is unchanged", async () => {
  const reply = await gateway.send("/levels", { headers: { "x-teapot": "1" } });
  expect([reply.status, faultName(reply)]).toEqual([403, "IpDenied"]);
});

test("a rule keeps what it does not set, and its reply gets CORS headers", async () => {
  const reply = await gateway.send("/methods", { headers: { "x-teapot": "1", origin: "https://a.test" } });
  expect([reply.status, faultName(reply)]).toEqual([418, "MethodNotAllowed"]);
  expect(reply.headers).toMatchObject({ allow: "POST", "access-control-allow-origin": "https://a.test" });
});

test("the example rule of Apigee's reference", async () => {
  const reply = await gateway.send("/reference", {
    method: "POST",
    headers: { "content-type": "application/json" },
    body: "[[]]",
  });
  expect([reply.status, reply.all("content-type")]).toEqual([400, ["application/json"]]);
  expect(JSON.parse(reply.text).error).toEndWith("Exceeded container depth at line 1");
});

test("variables", async () => {
  const headers = { host: "Shop.test:81", "x-two": ["a", "b"], cookie: "a=1; theme=dark" };
  const reply = await gateway.send(VARIABLES["request.uri"], { method: "PUT", headers });
  expect([reply.headers["content-type"], JSON.parse(reply.text)]).toEqual(["application/json", VARIABLES]);
});

test("a client's text stays text", async () => {
  const reply = await gateway.send(`/escaped?q=${encodeURIComponent("<b>\r\nx-evil: €")}`);
  expect(reply.text).toBe("<p>&lt;b&gt;\r\nx-evil: €</p>");
  expect(Buffer.from(reply.headers["x-echo"], "latin1").toString()).toBe("<b>  x-evil: €");
  expect([reply.all("x-evil"), reply.all("content-type"), reply.all("set-cookie")]).toEqual([
    [],
    ["text/html"],
    ["a=1", "b=2"],
  ]);
});

test("an upstream's failure can become a redirect", async () => {
  const { status, headers, text } = await gateway.send("/down?a=1");
  expect([status, headers.location, headers["content-type"], text]).toEqual([
    302,
    "/sorry?from=%2Fdown%3Fa%3D1",
    undefined,
    "",
  ]);
});

test.each([
  ["when = 'fault.name = = 1'", "error", 22, "expected a variable or a value"],
  ["when = 'fault.nmae = \"x\"'", "warning", 9, "there is no variable fault.nmae"],
  ["body = 'a ${oops'", "error", 11, "a variable is written ${name}"],
  ["headers = { x = 'a ${oops}' }", "warning", 20, "there is no variable oops"],
  ["headers = { content-length = '1' }", "error", 13, "cannot set content-length"],
  ["headers = { 'a b' = '1' }", "error", 13, "not a valid header name"],
  ['headers = { x = "a\\nb" }', "error", 13, "holds a line break"],
  ["headers = { content-type = '${request.header.accept}' }", "error", 13, "cannot hold a variable"],
])("check: %s", async (keys, severity, column, message) => {
  using home = folder({ "policies/a.toml": `upstream = "http://127.0.0.1:1"\n[[fault_rule]]\n${keys}` });
  const { diagnostics } = await loadConfig({ dir: home.dir });
  expect(diagnostics).toMatchObject([{ severity, line: 3, column, message: expect.stringContaining(message) }]);
});
