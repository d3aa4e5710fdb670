import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { createHmac } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import zlib from "node:zlib";
import { faultName, folder, ROOT, sluice } from "../support/gateway.ts";
import { startOrigin } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

const EXAMPLES = Object.fromEntries(
  fs
    .readdirSync(path.join(ROOT, "plugins"))
    .map((name) => [`plugins/${name}`, fs.readFileSync(path.join(ROOT, "plugins", name))]),
);

let gateway;
let auth;
beforeAll(async () => {
  auth = await startOrigin(({ headers }, res) => {
    const replies = {
      ada: [200, { "x-user": "ada" }],
      anonymous: [204, {}],
      stranger: [302, { location: "/login" }],
      broken: [503, {}],
    };
    res.writeHead(...(replies[headers.authorization] ?? [401, { "www-authenticate": "Bearer" }])).end("verdict");
  });
  const example = (file, keys = "") => ({ file, keys: `cpu = "10s"\n${keys}` });
  gateway = await startPlugins(
    {
      headers: example(
        "headers.js",
        `config.request = { set = { x-client = "at {client.ip}{no.such}", x-n = 1 }, add.x-list = "2", remove = "x-debug" }
         config.response = { set.x-frame-options = ["a", "b"], add.report-to = '{"group": "a.b"}', remove = ["content-type"] }`,
      ),
      misspelt: example("headers.js", "config.request.sett.a = 'b'"),
      secure: example(
        "security-headers.js",
        'config = { Referrer-Policy = "origin", content-security-policy = false }',
      ),
      hook: example("verify-webhook.js", 'body = "request"\nconfig.secret = ["new-key", "old-key"]'),
      keyless: example("verify-webhook.js", 'body = "request"'),
      redact: example("redact.js", 'body = "response"\nconfig = { fields = ["pin", "a.b"], replacement = "-" }'),
      guarded: example(
        "external-auth.ts",
        `config = { url = "${auth.url}/check", copy_headers = ["x-user"] }\nallow.net = "127.0.0.1:${auth.port}"`,
      ),
    },
    {
      files: EXAMPLES,
      gateway: 'trusted_proxies = "127.0.0.1"',
      origin({ headers }, res, { body }) {
        res
          .setHeader("content-type", headers["x-type"] ?? "application/json")
          .setHeader("x-frame-options", "SAMEORIGIN");
        if (headers["accept-encoding"] === "gzip") res.setHeader("content-encoding", "gzip").end(zlib.gzipSync(body));
        else res.end(body);
      },
    },
  );
});
afterAll(() => Promise.all([gateway, auth].map((server) => server[Symbol.asyncDispose]())));

const post = (target, body, headers) => gateway.send(target, { method: "POST", body, headers });

describe("headers.js", () => {
  test("removes, sets and adds on both messages", async () => {
    const reply = await gateway.send("/headers", { headers: { "x-client": "forged", "x-list": "1", "x-debug": "1" } });
    const { headers } = gateway.seen.at(-1);
    expect(headers).toMatchObject({ "x-client": "at 127.0.0.1", "x-n": "1", "x-list": "1, 2" });
    expect([headers["x-debug"], reply.headers["content-type"]]).toEqual([undefined, undefined]);
    expect([reply.all("x-frame-options"), reply.headers["report-to"]]).toEqual([["a", "b"], '{"group": "a.b"}']);
  });

  test("does not ignore a misspelt rule", async () => {
    expect(faultName(await gateway.send("/misspelt"))).toBe("PluginFailed");
  });
});

describe("security-headers.js", () => {
  test("adds what the upstream has not set, as the config says", async () => {
    const { headers } = await gateway.send("/secure");
    expect(headers).toMatchObject({
      "x-content-type-options": "nosniff",
      "x-frame-options": "SAMEORIGIN",
      "referrer-policy": "origin",
    });
    expect([headers["content-security-policy"], headers["strict-transport-security"]]).toEqual([undefined, undefined]);
  });

  test("adds HSTS over HTTPS", async () => {
    const { headers } = await gateway.send("/secure", { headers: { "x-forwarded-proto": "https" } });
    expect(headers["strict-transport-security"]).toBe("max-age=31536000");
  });
});

describe("verify-webhook.js", () => {
  const body = Buffer.from([0xff, 0, 0x41]);
  const sign = (key, data = body) => ({
    "x-hub-signature-256": `sha256=${createHmac("sha256", key).update(data).digest("hex")}`,
  });
  test.each([
    ["the current key", "/hook", sign("new-key"), 200],
    ["the previous key", "/hook", sign("old-key"), 200],
    ["another key", "/hook", sign("guess"), 401],
    ["another body", "/hook", sign("new-key", "other"), 401],
    ["no signature", "/hook", {}, 401],
    ["no configured key", "/keyless", sign(""), 500],
  ])("with %s", async (_, target, headers, status) => {
    expect((await post(target, body, headers)).status).toBe(status);
  });
});

describe("redact.js", () => {
  test.each([
    ['{"pin":1234,"id":9007199254740993}', '{"pin":"-","id":9007199254740993}'],
    ['[ { "x": { "pin" : "a\\"}" } },\n{"pin":null} ]', '[ { "x": { "pin" : "-" } },\n{"pin":"-"} ]'],
    ['{"pin":{"a":["]",{"pin":1}]},"b":2}', '{"pin":"-","b":2}'],
    ['{"\\u0070in":-1.5e3,"a\\nb":1,"a.b":true,"axb":1}', '{"\\u0070in":"-","a\\nb":1,"a.b":"-","axb":1}'],
    ['{"note":"{\\"pin\\":1}","spin":["pin"]}', '{"note":"{\\"pin\\":1}","spin":["pin"]}'],
    ["", ""],
  ])("turns %s into %s", async (json, expected) => {
    expect((await post("/redact", json)).text).toBe(expected);
  });

  test.each([
    [{ "accept-encoding": "gzip" }, '{"pin":"-"}'],
    [{ "x-type": "Application/Problem+JSON; charset=utf-8" }, '{"pin":"-"}'],
    [{ "x-type": "text/plain" }, '{"pin":1}'],
  ])("with %j gives %s", async (headers, expected) => {
    expect((await post("/redact", '{"pin":1}', headers)).text).toBe(expected);
  });

  test.each([['{"pin":[1'], [Buffer.from('{"pin":1}', "utf16le")]])(
    "sends nothing of JSON that it cannot read",
    async (json) => {
      expect(faultName(await post("/redact", json))).toBe("PluginFailed");
    },
  );
});

describe("external-auth.ts", () => {
  test.each([
    ["ada", "ada"],
    ["anonymous", undefined],
  ])("lets %s pass, with the service's word on who it is", async (authorization, user) => {
    await gateway.send("/guarded/a?b=1", { headers: { authorization, "x-user": "root", x_user: "root" } });
    const { url, headers } = gateway.seen.at(-1);
    expect([url, headers["x-user"], headers.x_user]).toEqual(["/guarded/a?b=1", user, undefined]);
    expect(auth.seen.at(-1).headers).toMatchObject({ "x-forwarded-uri": url, "x-forwarded-method": "GET" });
  });

  test.each([
    [{}, 401, { "www-authenticate": "Bearer" }],
    [{ authorization: "stranger" }, 302, { location: "/login" }],
    [{ authorization: "broken" }, 500, { "content-type": "application/json" }],
  ])("answers %j with %d", async (headers, status, expected) => {
    const before = gateway.seen.length;
    expect(await gateway.send("/guarded", { headers })).toMatchObject({ status, headers: expected, complete: true });
    expect(gateway.seen.length).toBe(before);
  });
});

test("the examples type-check against `sluice types`, and a mistake does not", () => {
  const mistake = 'export const onRequest: Sluice.OnRequest = (request) => { request.method = "GET"; };';
  using home = folder({ ...EXAMPLES, "plugins/sluice.d.ts": sluice(["types"]).stdout, "plugins/mistake.ts": mistake });
  const tsc = path.join(ROOT, "node_modules/typescript/bin/tsc");
  const { stdout } = spawnSync(process.execPath, [tsc, "-p", "plugins"], { cwd: home.dir, encoding: "utf8" });
  expect(stdout.trim().split("\n")).toEqual([expect.stringMatching(/^plugins\/mistake\.ts\(1,\d+\): error TS2540/)]);
});
