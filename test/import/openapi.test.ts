import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import fs from "node:fs";
import { SignJWT } from "jose";
import { folder, sluice, startGateway } from "../support/gateway.ts";
import { proxy, routeTo, step, tag, target } from "./apigee-xml.ts";
import { policiesIn, runImport } from "./imported.ts";

const SECRET = "0123456789abcdef0123456789abcdef";
const get = (security, more) => ({ get: { security, responses: {}, ...more } });
const parameter = (name, schema = { type: "string" }) => ({ name, in: "path", required: true, schema });

const DOCUMENT = {
  openapi: "3.1.0",
  servers: [{ url: "http://127.0.0.1:{port}/v1", variables: { port: { default: "3000" } } }],
  security: [{ key: [] }],
  components: {
    securitySchemes: {
      key: { type: "apiKey", in: "header", name: "X-Key" },
      user: { type: "http", scheme: "Basic" },
      oauth: { type: "oauth2", flows: {} },
      login: { type: "openIdConnect", openIdConnectUrl: "https://login.test/realm/.well-known/openid-configuration" },
    },
  },
  paths: {
    "/status": get([]),
    "/optional": get([{}, { key: [] }]),
    "/pets": get(undefined, { operationId: "listPets" }),
    "/pets/{id}": get(undefined, { parameters: [parameter("id", { $ref: "parts/id.yaml" })] }),
    "/pets/mine": get([{ oauth: ["pets:read"] }]),
    "/either": get([{ oauth: [] }, { key: [] }, { user: [] }]),
    "/both": get([{ key: [], user: [] }]),
    "/undeclared": get([{ gone: [] }]),
    "/login": get([{ login: ["profile"] }]),
    "/files/{name}": get([], { parameters: [parameter("name")] }),
    "/files/{name}.key": get(undefined, { parameters: [parameter("name")] }),
    "/twin": get([]),
    "/Twin": get(undefined),
  },
};

describe("an OpenAPI document", () => {
  let gateway;
  let keys;
  let stderr;
  beforeAll(async () => {
    using home = folder({ "pets.json": JSON.stringify(DOCUMENT), "parts/id.yaml": "type: integer" });
    const result = sluice(["import", "openapi", "pets.json", "--out", "out"], { cwd: home.dir });
    expect(result).toMatchObject({ status: 0 });
    const files = policiesIn(`${home.dir}/out`);
    [keys, stderr] = [Bun.TOML.parse(files["policies/pets.toml"]), result.stderr];
    // As the comments say to.
    const opened = files["policies/pets.toml"]
      .replaceAll('header = "x-key"\napi_keys = {}', 'header = "x-key"\napi_keys = { app = "good" }')
      .replace(/(oauth does not say.*\n\[api.auth\]\n.*\n)api_keys = \{\}/, `$1jwt = { secret = "${SECRET}" }`);
    gateway = await startGateway({
      files: (url) => ({
        ...files,
        "policies/case.toml": "# Unused",
        "policies/pets.toml": opened.replace("http://127.0.0.1:3000", url),
      }),
    });
  });
  afterAll(() => gateway?.[Symbol.asyncDispose]());

  test.each([
    ["/v1/status", 200, 200],
    ["/v1/optional", 200, 200],
    ["/v1/pets", 401, 200],
    ["/v1/pets/7", 401, 200],
    ["/v1/pets/seven", 401, 400],
    ["/v1/pets/mine", 401, 401],
    ["/v1/either", 401, 200],
    ["/v1/both", 401, 401],
    ["/v1/undeclared", 401, 401],
    ["/v1/files/a.txt", 200, 200],
    ["/v1/files/a.key", 401, 200],
    ["/v1/twin", 401, 401],
    ["/pets", 404, 404],
  ])("%s gets %d, and with a key %d", async (path, without, withKey) => {
    const replies = [await gateway.send(path), await gateway.send(path, { headers: { "x-key": "good" } })];
    expect(replies.map(({ status }) => status)).toEqual([without, withKey]);
    if (withKey === 200) expect(gateway.seen.at(-1).url).toBe(path);
  });

  test.each([
    ["pets:read", 200],
    ["pets:write", 403],
  ])("once its scheme is opened, a token for %s gets %d", async (scope, status) => {
    const token = await new SignJWT({ scope, sub: "ann" })
      .setProtectedHeader({ alg: "HS256" })
      .sign(Buffer.from(SECRET));
    expect((await gateway.send("/v1/pets/mine", { headers: { authorization: `Bearer ${token}` } })).status).toBe(
      status,
    );
  });

  test("the commonest scheme is the file's, and OpenID Connect gives the issuer", () => {
    expect(keys.auth).toEqual({ header: "x-key", api_keys: {} });
    expect(keys.api.find(({ name }) => name === "listPets")).toEqual({
      name: "listPets",
      path: "/v1/pets",
      match: "exact",
      methods: ["GET"],
    });
    expect(keys.api.find(({ path }) => path === "/v1/login")).toMatchObject({
      auth: { jwt: { issuer: "https://login.test/realm" } },
      require: { scopes: ["profile"] },
    });
    expect(stderr).toContain("4 APIs refuse every request");
  });
});

test.each([
  ["openapi: 3.0.3\npaths: {}", "a.yaml has no operation in it"],
  ["openapi: 3.0.3\npaths:\n  /a:\n    get:\n      security: key", "a.yaml:5: security must be a list"],
])("%j is refused", (text, message) => {
  expect(runImport({ "a.yaml": text }, "openapi", "a.yaml")).toEqual({
    status: 1,
    stdout: "",
    stderr: expect.stringContaining(message),
  });
});

test("Apigee's OASValidation checks requests below the base path, with a copy of its document", () => {
  const validation = (resource) => tag("OASValidation", tag("OASResource", `oas://${resource}`));
  const endpoint = (name) => proxy(`/${name}`, tag("PreFlow", tag("Request", step(name))), routeTo("main"));
  using home = folder({
    "shop/apiproxy/proxies/pets.xml": endpoint("pets"),
    "shop/apiproxy/proxies/lost.xml": endpoint("lost"),
    "shop/apiproxy/targets/main.xml": target("http://127.0.0.1:3000"),
    "shop/apiproxy/policies/pets.xml": validation("spec.json"),
    "shop/apiproxy/policies/lost.xml": validation("lost.json"),
    "shop/apiproxy/resources/oas/spec.json": JSON.stringify({
      openapi: "3.0.3",
      paths: { "/{id}": get([], { parameters: [parameter("id", { type: "integer" })] }) },
    }),
  });
  const run = (...args) => sluice(args, { cwd: home.dir });
  expect(run("import", "apigee", "shop", "--out", ".").stderr).toContain(
    "lost.json is not in resources/oas, so each API that it covers is closed",
  );
  fs.rmSync(`${home.dir}/shop`, { recursive: true });
  expect(run("explain", "GET", "/pets/7").stdout).toContain("http://127.0.0.1:3000/7");
  expect(run("explain", "GET", "/pets/seven").stdout).toContain("RequestInvalid");
});
