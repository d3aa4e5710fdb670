import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { startGateway } from "../support/gateway.ts";

const APP = "https://app.example.com";
const corsHeaders = ({ headers }) =>
  Object.fromEntries(
    Object.entries(headers)
      .filter(([name]) => name.startsWith("access-control-"))
      .map(([name, value]) => [name.slice("access-control-".length), value]),
  );

let gateway;
beforeAll(async () => {
  gateway = await startGateway({
    gateway: `[gateway.cors]\nallow_origin = "https://gateway.example.com"`,
    files: (url) => ({ "policies/other.toml": `hosts = "other.test"\nupstream = "${url}"` }),
    toml: `
      [cors]
      inherit = false
      allow_origin = ["HTTPS://App.Example.com:443/", "https://*.preview.example.com", "http://*.dev.test:3000",
                      "capacitor://localhost", "https://bücher.example"]
      allow_credentials = true
      allow_methods = "get, POST"
      allow_headers = ["content-type", "x-a"]
      expose_headers = ["x-total", "x-page"]
      max_age = "10m"
      [[api]]
      path = "/"
      [[api]]
      path = "/default"
      cors = { inherit = false }
      [[api]]
      path = "/star"
      cors = { inherit = false, allow_origin = "*" }
      [[api]]
      path = "/merged"
      cors = { inherit = true, max_age = "0s" }
      [[api]]
      path = "/off"
      cors = { enabled = false }
      [[api]]
      path = "/private"
      methods = "POST"
      auth = { api_keys = { shop = "shop-key" } }
      [[api]]
      path = "/denied"
      ip = { deny = "127.0.0.1" }`,
    origin(req, res) {
      const own = { "Access-Control-Allow-Origin": "https://upstream.example", "Access-Control-Max-Age": "1" };
      res.writeHead(200, { ...own, ...(req.headers["x-vary"] && { Vary: req.headers["x-vary"].split("|") }) }).end();
    },
  });
});
afterAll(() => gateway[Symbol.asyncDispose]());

const preflight = (path, headers = {}) =>
  gateway.send(path, {
    method: "OPTIONS",
    headers: { origin: APP, "access-control-request-method": "POST", ...headers },
  });

describe("a list of origins", () => {
  test.each([
    APP,
    "https://a.preview.example.com",
    "https://a.b.preview.example.com",
    "http://a.dev.test:3000",
    "capacitor://localhost",
    "https://xn--bcher-kva.example",
  ])("allows %s, in place of the upstream's headers", async (origin) => {
    expect(corsHeaders(await gateway.send("/", { headers: { origin } }))).toEqual({
      "allow-origin": origin,
      "allow-credentials": "true",
      "expose-headers": "x-total, x-page",
    });
  });

  test.each([
    "http://app.example.com",
    "https://app.example.com:8443",
    "https://app.example.com.other.test",
    "https://preview.example.com",
    "https://.preview.example.com",
    "https://apreview.example.com",
    "https://a.previewxexample.com",
    "https://other.test/.preview.example.com",
    "https://a.preview.example.com.other.test",
    "https://other.test, https://a.preview.example.com",
    "http://a.dev.test",
    "null",
    "",
  ])("gives %j no headers", async (origin) => {
    const reply = await gateway.send("/", { headers: { origin } });
    expect([reply.status, corsHeaders(reply), reply.headers.vary]).toEqual([200, {}, "Origin"]);
    const asked = await preflight("/", { origin });
    expect(corsHeaders(asked)).toEqual({});
  });
});

test.each([
  ["/default", { origin: "https://a.test", referer: "https://b.test/" }, "https://a.test"],
  ["/default", { referer: "https://b.test:8443/page?x=1" }, "https://b.test:8443"],
  ["/default", { referer: "not a url" }, "*"],
  ["/default", { referer: "about:blank" }, "*"],
  ["/default", {}, "*"],
  ["/star", { origin: "https://a.test" }, "*"],
  ["/", { host: "other.test", origin: "https://gateway.example.com" }, "https://gateway.example.com"],
])("%s with %j allows %s without credentials", async (path, headers, origin) => {
  expect(corsHeaders(await gateway.send(path, { headers }))).toEqual({ "allow-origin": origin });
});

describe("a preflight", () => {
  const listed = {
    "allow-origin": APP,
    "allow-credentials": "true",
    "allow-methods": "GET, POST",
    "allow-headers": "content-type, x-a",
    "max-age": "600",
  };
  const defaults = {
    "allow-origin": APP,
    "allow-methods": "GET, PUT, POST, DELETE, PATCH, OPTIONS",
    "allow-headers": "x-asked, x-too",
    "max-age": "86400",
  };

  test.each([
    ["/", listed, "Origin"],
    ["/private", listed, "Origin"],
    ["/merged", { ...listed, "max-age": "0" }, "Origin"],
    ["/default", defaults, "Origin, Access-Control-Request-Headers"],
  ])("of %s is answered by the gateway", async (path, expected, vary) => {
    const before = gateway.seen.length;
    const reply = await preflight(path, { "access-control-request-headers": "x-asked, x-too" });
    expect([reply.status, corsHeaders(reply), reply.headers.vary]).toEqual([204, expected, vary]);
    expect(gateway.seen.length).toBe(before);
  });

  test.each([{}, { origin: APP }, { "access-control-request-method": "GET" }])(
    "is not an OPTIONS with only %j",
    async (headers) => {
      const before = gateway.seen.length;
      expect((await gateway.send("/", { method: "OPTIONS", headers })).status).toBe(200);
      expect(gateway.seen.length).toBe(before + 1);
    },
  );

  test("comes after the IP lists", async () => {
    expect((await preflight("/denied")).status).toBe(403);
  });
});

test("an API that turns it off leaves preflights and headers to the upstream", async () => {
  const reply = await preflight("/off");
  expect(corsHeaders(reply)).toEqual({ "allow-origin": "https://upstream.example", "max-age": "1" });
  expect(reply.headers.vary).toBeUndefined();
});

test("the gateway's own refusals can be read by an allowed page", async () => {
  const reply = await gateway.send("/private", { method: "POST", headers: { origin: APP } });
  expect([reply.status, corsHeaders(reply)["allow-origin"]]).toEqual([401, APP]);
});

test.each([
  ["Accept-Encoding", "Accept-Encoding, Origin"],
  ["Accept|Cookie", "Accept, Cookie, Origin"],
  ["accept, ORIGIN", "accept, ORIGIN"],
  ["X-Origin", "X-Origin, Origin"],
  ["*", "*"],
])("Vary: %s becomes %s", async (sent, expected) => {
  expect((await gateway.send("/", { headers: { "x-vary": sent } })).headers.vary).toBe(expected);
});
