import { expect, test } from "bun:test";
import { explain } from "../../src/offline/explain.ts";
import { InvalidRequest } from "../../src/offline/request.ts";
import { startOrigin } from "../support/http.ts";
import { loadEndpoint } from "./support.ts";

async function explained(toml, request = {}, files = {}) {
  const { snapshot, diagnostics } = await loadEndpoint(toml, files);
  expect(diagnostics.filter(({ severity }) => severity === "error")).toEqual([]);
  return explain(snapshot, { method: "GET", url: "/", headers: [], ...request });
}

const summary = ({ stages }) => stages.map((each) => `${each.phase} ${each.policy} ${each.verdict}`);

const LEVELS = `[auth]
api_keys = { shop = "shop-key" }
[[api]]
name = "order"
path = "/orders/:id"
[api.load]
rate = "1/h"`;
const GATEWAY = { "policies/gateway.toml": "[gateway]\n[gateway.cors]" };

test("a request that passes shows its API, each stage's place and changes, and what the upstream gets", async () => {
  const request = {
    method: "put",
    url: "https://shop.test/orders/7?a=1",
    headers: [["X-Api-Key", "shop-key"]],
    body: "é",
  };
  const result = await explained(LEVELS, { ...request, ip: "::ffff:10.0.0.1" }, GATEWAY);
  expect(result).toMatchObject({
    request: { method: "PUT", clientIp: "10.0.0.1" },
    api: { name: "order", file: "policies/app.toml", line: 4, params: { id: "7" } },
    stages: [
      { policy: "cors", phase: "answer", level: "gateway", file: "policies/gateway.toml", line: 2, verdict: "pass" },
      { policy: "forward", level: "default", file: null, changes: [] },
      { policy: "auth", level: "endpoint", file: "policies/app.toml", line: 2, changes: ["+ X-Consumer: shop"] },
      { policy: "load", level: "api", line: 7, changes: [] },
      { policy: "cors", phase: "finish", changes: ["+ Vary: Origin", "+ Access-Control-Allow-Origin: *"] },
    ],
    skipped: [],
    upstream: { method: "PUT", url: "http://127.0.0.1:3000/orders/7?a=1", body: "é", bodyBytes: 2 },
    response: { status: 200 },
    fault: null,
  });
  const headers = Object.fromEntries(result.upstream.headers);
  expect(headers).toMatchObject({ "X-Api-Key": "***", "X-Forwarded-Proto": "https", "Content-Length": "2" });
});

test("a refusal names its fault and the policies that were not reached", async () => {
  const result = await explained(LEVELS, { url: "/orders/7" }, GATEWAY);
  expect(summary(result).slice(2)).toEqual(["admit auth refuse", "finish cors pass"]);
  expect(result).toMatchObject({ fault: { name: "Unauthorized" }, skipped: [{ policy: "load" }], upstream: null });
});

test.each([
  ["/other", "NoRoute"],
  ["/../orders/7", "BadRequest"],
  ["/orders/7/..%2f8", "BadRequest"],
])("%s matches no API and is %s", async (url, name) => {
  expect(await explained(LEVELS, { url })).toMatchObject({ api: null, fault: { name }, skipped: [], upstream: null });
});

test("faults that are let pass are told from those that are enforced", async () => {
  const toml = `[auth]\napi_keys = { a = "a-key" }\ndry_run = true
    [[json_threat]]\nname = "soft"\ncontainer_depth = 0\ncontinue_on_error = true
    [[json_threat]]\nname = "hard"\ncontainer_depth = 1`;
  const result = await explained(toml, { method: "POST", headers: [["content-type", "application/json"]], body: "[]" });
  expect(result.stages.slice(1).map(({ name, verdict, fault }) => [name, verdict, fault?.name])).toEqual([
    ["auth", "dry_run", "Unauthorized"],
    ["soft", "continue_on_error", "ExecutionFailed"],
    ["hard", "pass", undefined],
  ]);
  expect(result).toMatchObject({ fault: null, upstream: { body: "[]" } });
});

test("explaining spends no budget", async () => {
  const { snapshot } = await loadEndpoint('[ip]\nrate = "1/h"\n[load]\nrate = "1/h"');
  for (let i = 0; i < 3; i++)
    expect((await explain(snapshot, { method: "GET", url: "/", headers: [] })).fault).toBeNull();
});

test("neither the upstream, nor a plugin's service, nor a JWKS is contacted", async () => {
  await using origin = await startOrigin();
  const result = await explained(
    "",
    { headers: [["authorization", `Bearer ${btoa('{"alg":"RS256"}')}.e30.AAAA`]] },
    {
      "policies/app.toml": `upstream = "${origin.url}"
        auth = { jwt.jwks_url = "${origin.url}/keys", dry_run = true }
        plugin = { script = "a.js", allow.net = "127.0.0.1:${origin.port}", continue_on_error = true }`,
      "plugins/a.js": `export async function onRequest() { await fetch("${origin.url}/ask"); }`,
    },
  );
  expect(result.notes.join()).toMatch(/keys was not sent.*ask was not sent/);
  expect([result.upstream.url, origin.seen]).toEqual([`${origin.url}/`, []]);
});

test("values from the environment are masked wherever they turn up", async () => {
  process.env.EXPLAINED_VALUE = 'hush"hush-é';
  const result = await explained(
    '[[plugin]]\nscript = "a.js"\nbody = "request"\nconfig.value = "${env:EXPLAINED_VALUE}"',
    { method: "POST", body: "x" },
    {
      "plugins/a.js": `export function onRequest(request, { config: { value } }) {
        console.log(value);
        request.headers.set("x-value", value);
        request.query.set("value", value);
        request.setBody("x".repeat(1995) + value + JSON.stringify(value));
      }`,
    },
  );
  delete process.env.EXPLAINED_VALUE;
  expect(result.upstream.headers).toContainEqual(["x-value", "***"]);
  expect(JSON.stringify(result)).not.toContain("hush");
});

test("a body that is not text is given by its size", async () => {
  const { upstream } = await explained("", { method: "POST", body: Buffer.from([0xff, 0]) });
  expect(upstream).toMatchObject({ body: null, bodyBytes: 2 });
});

test.each([
  { method: "GE T" },
  { url: "http://" },
  { url: "" },
  { url: "http://user:word@shop.test/" },
  { ip: "10.0.0" },
  { headers: [["a:", "1"]] },
  { headers: [["a", "1\r\nb: 2"]] },
])("%j is no request", async (request) => {
  await expect(explained("", request)).rejects.toBeInstanceOf(InvalidRequest);
});
