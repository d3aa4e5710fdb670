// One bundle, with a proxy endpoint for each behaviour, served by one gateway.
import { afterAll, beforeAll, expect, test } from "bun:test";
import { SignJWT } from "jose";
import { bundle, flow, header, proxy, routeTo, rule, set, step, tag, target, when } from "./apigee-xml.ts";
import { serve } from "./imported.ts";

const SECRET = "0123456789abcdef0123456789abcdef";
const request = (...steps) => tag("PreFlow", tag("Request", ...steps));
const assign = (name, value) => tag("AssignVariable", tag("Name", name), tag("Value", value));
const raise = (status, body) =>
  tag("RaiseFault", tag("FaultResponse", tag("Set", tag("StatusCode", status), tag("Payload", body))));
const addresses = (otherwise, ...rules) =>
  tag(
    "AccessControl",
    tag(
      `IPRules noRuleMatchAction="${otherwise}"`,
      ...rules.map(([action, ip, mask]) =>
        tag(`MatchRule action="${action}"`, tag(`SourceAddress mask="${mask}"`, ip)),
      ),
    ),
  );
const jwt = (...rest) =>
  tag(
    "VerifyJWT",
    tag("Algorithm", "HS256"),
    tag("SecretKey", '<Value ref="private.key"/>'),
    tag("Issuer", "me"),
    ...rest,
  );

const policies = {
  Key: tag("VerifyAPIKey", '<APIKey ref="request.header.x-apikey"/>'),
  LaxKey: tag('VerifyAPIKey continueOnError="true"', '<APIKey ref="request.queryparam.apikey"/>'),
  Jwt: jwt(),
  AdminJwt: jwt(tag("AdditionalClaims", tag('Claim name="role"', "admin"))),
  Secrets: tag("AssignMessage", assign("private.key", SECRET), assign("user", "me"), assign("password", "pw")),
  Lookup: "<KeyValueMapOperations/>",
  Encode: tag(
    "BasicAuthentication",
    tag("Operation", "Encode"),
    '<User ref="user"/><Password ref="password"/>',
    tag("AssignTo", "request.header.Authorization"),
  ),
  Decode: tag("BasicAuthentication", tag("Operation", "Decode")),
  OAuth: tag("OAuthV2", tag("Operation", "VerifyAccessToken")),
  Script: "<Javascript/>",
  Shared: "<FlowCallout/>",
  Lax: tag('JSONThreatProtection continueOnError="true"', tag("ContainerDepth", 1)),
  Bad: raise(400, "bad {request.verb}"),
  Gone: raise(404, "gone"),
  Moved: raise(302, "moved"),
  Sorry: set(tag("Payload", "sorry")),
  Hello: set(tag("StatusCode", 201), tag('Payload contentType="application/json"', '{"a":"b\\n"}')),
  Office: addresses("DENY", ["ALLOW", "192.0.2.0", 24]),
  Ordered: addresses("ALLOW", ["ALLOW", "192.0.2.1", 32], ["DENY", "192.0.2.0", 24]),
  Spike: tag("SpikeArrest", tag("Rate", "1pm")),
  SpikeEach: tag("SpikeArrest", tag("Rate", "1pm"), '<Identifier ref="client.ip"/>'),
  Quota: tag("Quota", '<Allow count="2"/>', tag("Interval", 1), tag("TimeUnit", "month")),
  OwnQuota: tag(
    "Quota",
    '<Allow count="3"/><Identifier ref="request.header.X-App"/>',
    tag("Interval", 3),
    tag("TimeUnit", "month"),
  ),
  ProductQuota: tag("Quota", '<Allow countRef="apiproduct.developer.quota.limit"/>'),
  Cors: tag("CORS", tag("AllowOrigins", "https://a.test"), tag("AllowMethods", "GET, PUT"), tag("AllowHeaders", "*")),
  In: tag(
    "AssignMessage",
    tag("Set", header("X-Copy", 'a "{request.header.x-old}";'), header("X-Developer", "{developer.email}")),
    tag("Remove", header("X-Old", "")),
  ),
  Out: tag("AssignMessage", tag("Remove", header("X-Internal", "")), tag("Add", header("X-Verb", "{request.verb}"))),
  Pin: tag("AssignMessage", assign("target.copy.pathsuffix", "false")),
};

const OPEN = {
  key: [request(step("Key", 'request.verb != "OPTIONS"')), tag("RouteRule", when('request.verb = "OPTIONS"'))],
  named: [
    request(step("Key")),
    tag(
      "FaultRules",
      rule("key", 'fault.name = "InvalidApiKey"', step("Sorry")),
      rule("quota", 'fault.name = "QuotaViolation"', step("Gone")),
    ),
  ],
  laxkey: [request(step("LaxKey"), step("Bad", "verifyapikey.LaxKey.failed = true"))],
  jwt: [request(step("Secrets"), step("Jwt"))],
  encode: [request(step("Secrets"), step("Encode"))],
  json: [request(step("Lax"), step("Bad", "jsonattack.failed = true"))],
  jsonflow: [request(step("Lax")), tag("Flows", flow('jsonattack.Lax.failed != "false"', step("Bad")))],
  tolerant: [request(step("Lax"))],
  paths: [tag("Flows", flow('proxy.pathsuffix MatchesPath "/a"'), flow("", step("Gone")))],
  tests: [
    request(
      step("Moved", 'request.header.x-a = "1" and (request.header.x-b = null or request.header.x-b := "no")'),
      step("Bad", "request.queryparam.id = null"),
    ),
  ],
  office: [request(step("Office"))],
  ordered: [request(step("Ordered"))],
  spike: [request(step("Spike"))],
  each: [request(step("SpikeEach"))],
  quota1: [request(step("Quota"))],
  quota2: [request(step("Quota")), tag("FaultRules", rule("over", 'fault.name = "QuotaViolation"', step("Sorry")))],
  ownquota: [request(step("OwnQuota"))],
  cors: [request(step("Cors"), step("Key"))],
  headers: [tag("PreFlow", tag("Request", step("In")), tag("Response", step("Out"), step("Script")))],
  mock: [tag("PreFlow", tag("Response", step("Hello"))), "<RouteRule/>"],
};

const CLOSED = {
  oauth: [request(step("OAuth"))],
  script: [request(step("Script", 'request.header.x = "1"'))],
  shared: [tag("PostFlow", tag("Request", step("Shared")))],
  absent: [request(step("Absent"))],
  basic: [request(step("Decode"))],
  nokey: [request(step("Secrets"), step("Lookup"), step("Jwt"))],
  claims: [request(step("Secrets"), step("AdminJwt"))],
  both: [request(step("Secrets"), step("Jwt"), step("Key"))],
  variable: [request(step("Bad", "user.role != 'admin'"))],
  encoded: [request(step("Bad", 'request.queryparam.debug = "true"'))],
  unreadable: [request(step("Bad", "a b"))],
  reply: [tag("PreFlow", tag("Response", step("Bad", "response.status.code = 200")))],
  route: [tag("RouteRule", when("user.known = false"))],
  product: [request(step("ProductQuota"))],
  pinned: [request(step("Pin"))],
  target: [routeTo("guarded")],
};

let gateway;
let result;
let token;
beforeAll(async () => {
  const endpoints = Object.entries({ ...OPEN, ...CLOSED });
  result = bundle({
    policies,
    targets: {
      main: target("http://127.0.0.1:3000"),
      guarded: target("http://127.0.0.1:3000", request(step("OAuth"))),
    },
    proxies: Object.fromEntries(endpoints.map(([name, parts]) => [name, proxy(`/${name}`, ...parts, routeTo("main"))])),
  });
  const filledIn = result.toml.replaceAll("\napi_keys = {}", '\napi_keys = { app = "good" }');
  gateway = await serve(`${filledIn}\n[gateway]\ntrusted_proxies = ["127.0.0.1"]`, (_, res) =>
    res.writeHead(200, { "x-internal": "1" }).end("upstream"),
  );
  token = (iss) => new SignJWT({ iss }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(SECRET));
});
afterAll(() => gateway[Symbol.asyncDispose]());

const from = (address) => ({ headers: { "x-forwarded-for": address } });
const json = (body) => ({ method: "POST", body, headers: { "content-type": "application/json" } });

test.each([
  ["/key", {}, 401],
  ["/key", { headers: { "x-apikey": "good" } }, 200, "upstream"],
  ["/key", { method: "OPTIONS" }, 200, ""],
  ["/named", { headers: { "x-apikey": "bad" } }, 401, "sorry"],
  ["/named", {}, 401, expect.stringContaining("Unauthorized")],
  ["/laxkey", {}, 400, "bad GET"],
  ["/laxkey", { headers: { apikey: "good" } }, 200],
  ["/json", json("[[]]"), 400, "bad POST"],
  ["/json", json("[]"), 200],
  ["/jsonflow", json("[[]]"), 400, "bad POST"],
  ["/jsonflow", json("[]"), 200],
  ["/tolerant", json("[[]]"), 200],
  ["/paths/a", {}, 200],
  ["/paths/b", {}, 404, "gone"],
  ["/tests?id=1", {}, 200],
  ["/tests", {}, 400, "bad GET"],
  ["/tests?id=1", { headers: { "x-a": "1" } }, 302, "moved"],
  ["/tests?id=1", { headers: { "x-a": "1", "x-b": "NO" } }, 302],
  ["/tests?id=1", { headers: { "x-a": "1", "x-b": "yes" } }, 200],
  ["/tests?id=1", { headers: { "x-a": "1, 2" } }, 400],
  ["/office", from("192.0.2.9"), 200],
  ["/office", from("192.0.3.9"), 403],
  ["/ordered", from("192.0.2.1"), 200],
  ["/ordered", from("192.0.2.2"), 403],
  ["/ordered", from("192.0.3.2"), 200],
  ["/mock", {}, 201, '{"a":"b\\n"}'],
])("%s with %j gets %d", async (...[path, options, status, text = expect.any(String)]) => {
  expect(await gateway.send(path, options)).toMatchObject({ status, text });
});

test("VerifyAPIKey lets nobody in until keys are added", () => {
  expect(result.keys.api.find(({ path }) => path === "/named").auth).toEqual({ header: "x-apikey", api_keys: {} });
});

test("VerifyJWT checks the signature and the issuer", async () => {
  const statusFor = async (bearer) =>
    (await gateway.send("/jwt", { headers: { authorization: `Bearer ${bearer}` } })).status;
  const tokens = [await token("me"), await token("other"), `${await token("me")}A`];
  expect(await Promise.all(tokens.map(statusFor))).toEqual([200, 401, 401]);
});

test("SpikeArrest limits all clients, or each", async () => {
  const statuses = [];
  for (const path of ["/spike", "/each"]) {
    for (const client of [1, 1, 2]) statuses.push((await gateway.send(path, from(`192.0.2.${client}`))).status);
  }
  expect(statuses).toEqual([200, 429, 429, 200, 429, 200]);
});

test("a Quota has one count wherever it is attached, or one for each identifier", async () => {
  const replies = [];
  for (const [path, app] of [
    ["/quota1", 1],
    ["/quota2", 2],
    ["/quota2", 3],
    ["/tolerant", 1],
    ["/ownquota", 1],
    ["/ownquota", 1],
    ["/ownquota", 2],
  ]) {
    replies.push(await gateway.send(path, { headers: { "x-app": app, "x-forwarded-for": `192.0.2.${app}` } }));
  }
  expect(replies.map(({ status }) => status)).toEqual([200, 200, 429, 200, 200, 429, 200]);
  expect(replies[2].text).toBe("sorry");
});

test("CORS answers a preflight without a key", async () => {
  const headers = { origin: "https://a.test", "access-control-request-method": "PUT" };
  expect(await gateway.send("/cors", { method: "OPTIONS", headers })).toMatchObject({
    status: 204,
    headers: { "access-control-allow-origin": "https://a.test", "access-control-max-age": "1800" },
  });
});

test("headers are changed, and one without a value cannot be forged", async () => {
  const reply = await gateway.send("/headers", { headers: { "x-old": "1", "x-developer": "admin" } });
  const { headers } = gateway.seen.at(-1);
  expect([headers["x-copy"], headers["x-old"], headers["x-developer"]]).toEqual(['a "1";', undefined, undefined]);
  expect([reply.headers["x-verb"], reply.headers["x-internal"]]).toEqual(["GET", undefined]);
  await gateway.send("/encode");
  expect(gateway.seen.at(-1).headers.authorization).toBe(`Basic ${btoa("me:pw")}`);
});

test("a fault rule that can never fire is left out", () => {
  expect(result.toml).not.toContain("QuotaViolation");
  expect(result.notes).toContain("proxies/named.xml: the fault rule quota can never fire here, so it is left out");
});

test.each(Object.keys(CLOSED))("/%s loses a guard, so it is closed", async (name) => {
  const reply = await gateway.send(`/${name}`, { headers: { authorization: `Bearer ${await token("me")}` } });
  expect(reply.status).toBe(403);
  expect(result.toml).toMatch(new RegExp(`path = "/${name}"\n(?:.+\n)*\n# CLOSED`));
});
