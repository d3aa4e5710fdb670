import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { Value } from "@sinclair/typebox/value";
import { Explanation } from "../../src/admin/api/schema.ts";
import { parseMetrics, sumOf } from "../admin/support.ts";
import { faultName, ROOT, sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { connect, freePort, HOST, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

const PROMTOOL = findTool("promtool");

const SHOP = `
[cors]
allow_origin = ["https://app.test"]

[[api]]
name = "home"
path = "/"

[[api]]
name = "closed"
path = "/closed"
[api.ip]
deny = ["127.0.0.0/8"]

[[api]]
name = "trial"
path = "/trial"
[api.ip]
deny = ["127.0.0.0/8"]
dry_run = true

[[api]]
name = "scripted"
path = "/scripted"
[[api.plugin]]
script = "mark.js"
`;
const PLUGINS = { "plugins/mark.js": 'export function onRequest(request) { request.headers.set("x-mark", "1"); }' };

const getJson = async (gateway, route, options) => JSON.parse((await gateway.admin(route, options)).text);
const scrape = async (gateway) => parseMetrics((await gateway.admin("/metrics")).text);
const post = (body, headers = {}) => ({
  method: "POST",
  headers: { "content-type": "application/json", ...headers },
  body: typeof body === "string" ? body : JSON.stringify(body),
});

/** A request is counted when it has ended, which may be just after its client has the reply. */
function counted(gateway, total) {
  return until(async () => {
    const metrics = await scrape(gateway);
    return sumOf(metrics, "sluice_requests_total") >= total && metrics;
  }, `${total} requests to be counted`);
}

describe("a running gateway", () => {
  let gateway;
  beforeAll(async () => {
    gateway = await startGateway({ toml: SHOP, gateway: '[gateway.forward]\nmax_body = "1MiB"', files: PLUGINS });
  });
  afterAll(() => gateway[Symbol.asyncDispose]());

  test.each([
    ["/healthz", {}, 200],
    ["/readyz", { method: "HEAD" }, 200],
    ["/metrics?format=text", {}, 200],
    ["/metrics", { method: "HEAD" }, 200],
    ["/metrics", { method: "POST" }, 405],
    ["/", {}, 200],
    ["/nothing", {}, 404],
    ["/api/nothing", {}, 404],
    ["/api/status", {}, 200],
    ["/api/status", { method: "DELETE" }, 404],
    ["/api/status", { headers: { host: "gw" } }, 403],
    ["/api/status", { headers: { host: "[::1]" } }, 200],
    ["/api/status", { headers: { host: "foreign.example" } }, 403],
    ["/api/status", { headers: { origin: "http://foreign.example" } }, 403],
    ["/api/traffic?span=24h", {}, 200],
    ["/api/traffic?span=week", {}, 400],
    ["/api/traffic?api=unknown", {}, 404],
    ["/api/apis/unknown", {}, 404],
    ["/api/apis/%ff", {}, 400],
    ["/api/apis?limit=0", {}, 400],
    ["/api/apis?limit=1001", {}, 400],
    ["/api/apis?offset=x", {}, 400],
    ["/api/explain", post({ method: "GET", url: "/" }), 200],
    ["/api/explain", post("{"), 400],
    ["/api/explain", post({ method: "GET", url: "https://a.test/", certificate: "not PEM" }), 400],
    ["/api/explain", post({ method: "GET" }), 400],
    ["/api/explain", post({ method: "GET", url: "/", ip: "nowhere" }), 400],
    ["/api/explain", post({ method: "GET", url: "/", headers: [{ name: "a b", value: "" }] }), 400],
  ])("%s with %j gets %d, under a strict CSP", async (target, options, status) => {
    const reply = await gateway.admin(target, options);
    expect(reply.status).toBe(status);
    expect(reply.headers["content-security-policy"]).toStartWith("default-src 'none'; script-src 'self';");
    if (status >= 400) expect(JSON.parse(reply.text)).toEqual({ error: expect.any(String) });
  });

  test.each([
    ["a probe without Host", "GET /healthz HTTP/1.0\r\n\r\n", 200],
    ["a body over the limit", `POST /api/explain HTTP/1.1\r\nHost: ${HOST}\r\nContent-Length: 2000000\r\n\r\n`, 413],
  ])("%s is answered", async (_, bytes, status) => {
    const socket = connect(gateway.adminPort);
    socket.write(bytes);
    await until(() => socket.text.includes("\r\n"));
    socket.destroy();
    expect(socket.text).toStartWith(`HTTP/1.1 ${status} `);
  });

  test.each(["/healthz", "/metrics", "/api/status"])("%s on the proxy port is the upstream's", async (path) => {
    expect((await gateway.send(path)).text).toBe("ok");
    expect(gateway.seen.at(-1).url).toBe(path);
  });

  test("an API's policies say where they come from", async () => {
    const { items } = await getJson(gateway, "/api/apis?q=TRIAL+case.toml");
    expect(items).toMatchObject([{ name: "trial", path: "/trial", source: { file: "policies/case.toml", line: 16 } }]);
    expect((await getJson(gateway, `/api/apis/${items[0].id}`)).effective).toMatchObject([
      { key: "forward", level: "gateway", source: { file: "policies/gateway.toml", line: 2 } },
      { key: "ip", level: "api", source: { line: 19 }, dryRun: true, options: { deny: ["127.0.0.0/8"] } },
      { key: "cors", level: "endpoint", source: { line: 3 }, dryRun: false },
    ]);
  });

  test.each(["/closed", "/trial", "/scripted"])("explain says of %s what the command says", async (path) => {
    const [before, seen] = [await getJson(gateway, "/api/refusals"), gateway.seen.length];
    const url = `http://shop.test${path}`;
    const answer = await getJson(gateway, "/api/explain", post({ method: "GET", url }));
    const printed = JSON.parse(sluice(["explain", "GET", url, "--json", "--dir", gateway.dir]).stdout);
    expect([answer.api, answer.stages, answer.fault]).toEqual([printed.api, printed.stages, printed.fault]);
    expect(Value.Clean(Explanation, structuredClone(answer))).toEqual(answer);
    expect([await getJson(gateway, "/api/refusals"), gateway.seen.length]).toEqual([before, seen]);
  });

  test("the OpenAPI document describes the routes", async () => {
    const { openapi, paths } = await getJson(gateway, "/api/openapi.json");
    expect(openapi).toBe("3.1.0");
    const page = (name) => fs.readFileSync(`${ROOT}/docs/${name}.md`, "utf8");
    const documented = (page("admin") + page("console")).match(/(?<=^\| `)[A-Z]+ \/api\/(?!openapi)[^`]+/gm);
    const declared = Object.entries(paths).flatMap(([path, item]) =>
      Object.keys(item).map((method) => `${method.toUpperCase()} ${path}`),
    );
    expect(declared.sort()).toEqual(documented.sort());
    expect(paths["/api/apis/{id}"].get.parameters).toMatchObject([{ name: "id", in: "path", required: true }]);
    expect(paths["/api/explain"].post.requestBody.content["application/json"].schema.required).toEqual([
      "method",
      "url",
    ]);
    for (const { responses } of Object.values(paths).flatMap(Object.values)) {
      expect(responses[200].content["application/json"].schema.type).toBe("object");
    }
  });

  test("a second gateway cannot take the same admin port", async () => {
    const flags = ["--listen", `${HOST}:${await freePort()}`, "--admin", `${HOST}:${gateway.adminPort}`];
    const { status, stderr } = sluice(["run", gateway.dir, "--workers", "1", ...flags]);
    expect(stderr).toContain(`the admin listener cannot listen on ${HOST}:${gateway.adminPort}`);
    expect(status).toBe(1);
  });

  test.skipIf(!PROMTOOL)("promtool accepts /metrics", async () => {
    for (const path of ["/", "/closed", "/trial", "/scripted"]) await gateway.send(path);
    const { text: input } = await gateway.admin("/metrics");
    const { status, stdout, stderr } = spawnSync(PROMTOOL, ["check", "metrics"], { input, encoding: "utf8" });
    expect({ status, output: stdout + stderr }).toEqual({ status: 0, output: "" });
  });
});

test("counts are exact with two workers, across a good and a broken reload", async () => {
  await using gateway = await startGateway({ toml: SHOP, files: PLUGINS, workers: 2 });
  const paths = ["/", "/closed", "/trial", "/scripted"];
  const traffic = async () => {
    for (let i = 0; i < 25; i++) await Promise.all(paths.map((path) => gateway.send(path)));
  };
  const reload = async (text, result) => {
    writeFiles(gateway.dir, { "policies/more.toml": text });
    await until(async () => (await scrape(gateway))[`sluice_reloads_total{result="${result}"}`] > 0);
  };
  await traffic();
  await reload(`hosts = ["more.test"]\nupstream = "${gateway.origin.url}"`, "success");
  await traffic();
  await reload("upstream = ", "failure");
  await traffic();

  const metrics = await counted(gateway, 300);
  const api = (name) => `endpoint="policies/case.toml",api="${name}"`;
  const denied = 'policy="ip",policy_name="ip",fault="IpDenied"';
  expect(metrics).toMatchObject({
    [`sluice_requests_total{${api("home")},code="2xx"}`]: 75,
    [`sluice_requests_total{${api("closed")},code="4xx"}`]: 75,
    [`sluice_request_duration_seconds_count{${api("trial")}}`]: 75,
    [`sluice_faults_total{${api("closed")},${denied}}`]: 75,
    [`sluice_tolerated_faults_total{${api("trial")},${denied},mode="dry_run"}`]: 75,
    'sluice_plugin_call_duration_seconds_count{plugin="mark.js"}': 75,
    [`sluice_upstream_healthy{upstream="${gateway.origin.url}"}`]: 1,
    sluice_last_reload_successful: 0,
    sluice_workers: 2,
    sluice_apis: 5,
  });
  expect(sumOf(metrics, "sluice_requests_total")).toBe(300);
  expect((await getJson(gateway, "/api/refusals")).items).toHaveLength(150);
});

test("the queue depth rises while requests wait, and falls when their clients leave", async () => {
  await using gateway = await startGateway({ toml: '[load]\nrate = "1/m"\nmax_delay = "10m"' });
  await gateway.send();
  const waiting = [gateway.connect(), gateway.connect()];
  for (const socket of waiting) socket.write("GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n");
  await until(async () => sumOf(await scrape(gateway), "sluice_queue_depth") === 2);
  for (const socket of waiting) socket.destroy();
  expect(sumOf(await counted(gateway, 3), "sluice_queue_depth")).toBe(0);
});

test("an API whose upstream is the admin listener exposes nothing", async () => {
  await using gateway = await startGateway();
  writeFiles(gateway.dir, { "policies/case.toml": `upstream = "http://${HOST}:${gateway.adminPort}"` });
  await until(async () => (await gateway.send("/")).text !== "ok");
  for (const path of ["/", "/metrics", "/api/status"]) expect((await gateway.send(path)).status).toBe(403);
});

test("a reloaded admin_token replaces the old one, and probes need neither", async () => {
  await using gateway = await startGateway({ gateway: 'admin_token = "first-token-0123456789"' });
  const statuses = (route) =>
    Promise.all(
      ["", "Bearer first-token-0123456789", "Bearer second-token-0123456789"].map(
        async (authorization) => (await gateway.admin(route, { headers: { authorization } })).status,
      ),
    );
  for (const route of ["/metrics", "/api/status", "/api/openapi.json"]) {
    expect(await statuses(route)).toEqual([401, 200, 401]);
  }
  const byServiceName = { host: "gw", authorization: "Bearer first-token-0123456789" };
  expect((await gateway.admin("/api/status", { headers: byServiceName })).status).toBe(200);
  expect(await statuses("/healthz")).toEqual([200, 200, 200]);
  writeFiles(gateway.dir, { "policies/gateway.toml": '[gateway]\nadmin_token = "second-token-0123456789"' });
  await until(async () => (await statuses("/metrics"))[2] === 200);
  expect(await statuses("/metrics")).toEqual([401, 401, 200]);
});

test("explain leaves the variables of a serving plugin alone", async () => {
  const script = "let calls = 0; export function onRequest() { return { status: 200, body: `${++calls}` }; }";
  await using gateway = await startGateway({
    toml: '[[plugin]]\nscript = "count.js"',
    files: { "plugins/count.js": script },
  });
  expect((await gateway.send()).text).toBe("1");
  expect((await getJson(gateway, "/api/explain", post({ method: "GET", url: "/" }))).response.body).toBe("1");
  expect((await gateway.send()).text).toBe("2");
});

test("10,000 APIs are searched and paged", async () => {
  const toml = Array.from({ length: 10_000 }, (_, i) => `[[api]]\nname = "n${i}"\npath = "/p/${i}"`).join("\n");
  await using gateway = await startGateway({ toml });
  await gateway.send("/p/9999");
  await counted(gateway, 1);
  expect(await getJson(gateway, "/api/apis?offset=9999")).toMatchObject({
    total: 10_000,
    items: [{ name: "n9999", requests: 1 }],
  });
  const found = await getJson(gateway, "/api/apis?q=/p/999&limit=2");
  expect(found).toMatchObject({ total: 11, items: [{ name: "n999" }, { name: "n9990" }] });
  expect(await getJson(gateway, "/api/apis?limit=x")).toEqual({ error: "query/limit: A whole number from 1 to 1000." });
});

test("no secret and no value from the environment is in any reply", async () => {
  const token = "hush-admin-0123456789";
  const env = {
    TOKEN: token,
    API_NAME: "hush-name",
    HEADER: "hush-header",
    SHOP_HOST: "HUSH-host.test",
    DEAD: `http://${HOST}:${await freePort()}/hush-base/`,
    GRANTED: "hush-granted",
    LATER: "hush-later",
  };
  await using gateway = await startGateway({
    env,
    gateway: 'admin_token = "${env:TOKEN}"\nsecret = "hush-signing-0123456789-0123456789-0123456789"',
    toml: `hosts = ["\${env:SHOP_HOST}"]
      [[api]]
      name = "\${env:API_NAME}"
      path = "/"
      [api.auth]
      api_keys = { shop = "hush-key-0123456789" }
      jwt = { secret = "hush-jwt-0123456789-0123456789-0123456789", algorithms = ["HS256"] }
      [api.nginx]
      directives = "proxy_set_header X-Key \${env:HEADER};"
      [[api]]
      path = "/dead"
      upstream = "\${env:DEAD}"
      [[api]]
      path = "/throws"
      [[api.plugin]]
      script = "throws.js"
      config = { key = "\${env:HEADER}" }
      allow = { env = ["GRANTED"] }`,
    files: {
      "plugins/throws.js": "export function onRequest(_, ctx) { throw new Error(ctx.config.key + ctx.env.GRANTED); }",
    },
  });
  const headers = { authorization: `Bearer ${token}` };
  const replies = [];
  const read = async (route, options = { headers }) => {
    const { status, text } = await gateway.admin(route, options);
    expect([route, status]).toEqual([route, 200]);
    replies.push(text);
    return text;
  };

  const faults = [];
  for (const path of ["/hush-key-0123456789?key=hush-query", "/dead", "/throws"]) {
    faults.push(faultName(await gateway.send(path, { headers: { host: env.SHOP_HOST } })));
    const request = { method: "GET", url: `http://${env.SHOP_HOST}${path.split("?")[0]}` };
    await read(
      "/api/explain",
      post({ ...request, headers: [{ name: "x-api-key", value: "hush-key-0123456789" }] }, headers),
    );
  }
  expect(faults).toEqual(["Unauthorized", "UpstreamUnavailable", "PluginFailed"]);
  await until(async () => JSON.parse(await read("/api/refusals")).items.length === 3);
  for (const route of ["/metrics", "/api/endpoints", "/api/upstreams", "/api/traffic", "/api/plugins", "/api/settings"])
    await read(route);
  for (const { id } of JSON.parse(await read("/api/apis")).items) await read(`/api/apis/${id}`);
  expect(JSON.parse(await read("/api/apis?q=hush")).total).toBe(0);

  const broken = [
    'upstream = "${env:LATER}"',
    'upstream = "http://a.test"\n[auth]\napi_keys = { shop = "hush-unclosed }',
    'upstream = "http://a.test"\n[auth]\napi_keys = "hush-misplaced"',
    'upstream = "http://a.test"\n[auth]\napi_keys = { shop = hush-unquoted }',
  ];
  for (const [i, text] of broken.entries()) {
    writeFiles(gateway.dir, { [`policies/broken-${i}.toml`]: text });
    await until(async () => (await read("/api/status")).includes(`broken-${i}.toml`));
  }

  const leaks = new RegExp(`.{0,60}(hush|${new URL(env.DEAD).host}).{0,30}`, "gi");
  expect([...new Set(replies.join("\n").match(leaks))]).toEqual([]);
});

test("a credential header that a stage sets is masked, in explain and in the API's own table", async () => {
  await using gateway = await startGateway({
    toml: `[[plugin]]\nscript = "login.js"\n[nginx]\ndirectives = 'proxy_set_header Authorization "Bearer hush-snippet";'`,
    files: { "plugins/login.js": 'export function onRequest({ headers }) { headers.set("x-api-key", "hush-" + 1); }' },
  });
  const { text } = await gateway.admin("/api/explain", post({ method: "GET", url: "/" }));
  const { items } = await getJson(gateway, "/api/apis");
  const detail = (await gateway.admin(`/api/apis/${items[0].id}`)).text;
  expect(text).toMatch(/Authorization.*x-api-key/i);
  expect(detail).toContain("proxy_set_header Authorization");
  expect(text + detail).not.toContain("hush");
});
