import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { SignJWT } from "jose";
import Provider from "oidc-provider";
import { faultName, startGateway } from "../support/gateway.ts";
import { freePort, HOST, startOrigin } from "../support/http.ts";
import { diagnosticsOf } from "../support/simulation.ts";

const SECRET = "a shared secret of at least thirty-two bytes";
const newKey = () => generateKeyPairSync("rsa", { modulusLength: 2048 });
const stranger = newKey();

async function startProvider() {
  const port = await freePort();
  const url = `http://${HOST}:${port}`;
  const client = (client_id) => ({
    client_id,
    client_secret: "secret",
    grant_types: ["client_credentials"],
    response_types: [],
  });
  const provider = new Provider(url, {
    clients: [client("till"), client("kiosk")],
    jwks: { keys: [newKey().privateKey.export({ format: "jwk" })] },
    ttl: { ClientCredentials: 600 },
    features: {
      clientCredentials: { enabled: true },
      devInteractions: { enabled: false },
      resourceIndicators: { getResourceServerInfo: () => ({ scope: "read write", accessTokenFormat: "jwt" }) },
    },
  });
  const server = provider.listen(port, HOST);
  await once(server, "listening");
  async function token(name, scope, resource = "urn:shop") {
    const body = new URLSearchParams({ grant_type: "client_credentials", scope, resource });
    const headers = { authorization: `Basic ${btoa(`${name}:secret`)}` };
    return (await (await fetch(`${url}/token`, { method: "POST", headers, body })).json()).access_token;
  }
  return { url, token, [Symbol.asyncDispose]: () => server.close().closeAllConnections() };
}

let gateway;
let provider;
let other;
beforeAll(async () => {
  provider = await startProvider();
  // A second issuer, whose keys the test holds.
  other = await startOrigin((req, res) => {
    const keys = [stranger.publicKey.export({ format: "jwk" })];
    res.end(
      JSON.stringify(req.url === "/keys" ? { keys } : { issuer: `${other.url}/`, jwks_uri: `${other.url}/keys` }),
    );
  });
  const api = (path, keys) => `[[api]]\npath = "${path}"\n${keys}\n`;
  const own = (jwt, more = "") => `auth = { jwt = { secret = "${SECRET}"${jwt} }, api_keys.robot = "key"${more} }\n`;
  gateway = await startGateway({
    toml: [
      `auth.jwt = { issuer = ["${provider.url}", "${other.url}/", "${other.url}/liar"], audience = "urn:shop" }\n`,
      api("/", ""),
      api("/write", 'require.scopes = ["read", "write"]'),
      api("/till", 'require.consumers = "till"'),
      api("/kiosk", 'require.claims.client_id = "kiosk"'),
      api("/cognito", own(', client_id = "app"')),
      api("/claims", own(', forward_claims = { X-Value = "a.b" }')),
      api("/cookie", own(', cookie = "token"')),
      api("/strip", own(', cookie = "token"', ", strip_credentials = true")),
      api("/roles", `${own("")}require.claims = { realm.roles = ["admin", "owner"], "https://a.test/ok" = true }`),
      api("/scoped", `${own("")}require.scopes = "read"`),
      api("/robot", `${own("")}require.consumers = ["robot"]`),
      api("/nobody", 'auth.enabled = false\nrequire.consumers = "till"'),
    ].join(""),
  });
});
afterAll(async () => {
  for (const each of [gateway, provider, other]) await each[Symbol.asyncDispose]();
});

const bearer = (token) => ({ authorization: `Bearer ${token}` });
const signed = (claims) => new SignJWT(claims).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(SECRET));
/** Sent twice, since a token is judged afresh only the first time. */
async function statusOf(path, headers) {
  const [first, second] = [await gateway.send(path, { headers }), await gateway.send(path, { headers })];
  expect(second.status).toBe(first.status);
  return first.status;
}

describe("by discovery", () => {
  test.each([
    ["/", ["till", "read"], 200],
    ["/", ["till", "read", "urn:bank"], 401],
    ["/write", ["till", "write read"], 200],
    ["/write", ["till", "write"], 403],
    ["/till", ["till", "read"], 200],
    ["/till", ["kiosk", "read"], 403],
    ["/kiosk", ["kiosk", "read"], 200],
    ["/kiosk", ["till", "read"], 403],
  ])("%s gives a real provider's token for %j a %d", async (path, grant, status) => {
    expect(await statusOf(path, bearer(await provider.token(...grant)))).toBe(status);
  });

  test.each([
    ["its own", () => `${other.url}/`, 200],
    ["another listed one's", () => provider.url, 401],
    ["one that is not listed", () => `${other.url}/unlisted`, 401],
    ["one whose document names another", () => `${other.url}/liar`, 503],
  ])("an issuer's token is judged by the name that it bears: %s", async (_, issuer, status) => {
    const token = new SignJWT({ iss: issuer(), aud: "urn:shop" }).setProtectedHeader({ alg: "RS256" });
    expect(await statusOf("/", bearer(await token.sign(stranger.privateKey)))).toBe(status);
    expect(other.seen.filter(({ url }) => url.includes("unlisted") || url.includes("//"))).toEqual([]);
  });
});

test.each([
  ["/cognito", { client_id: "app" }, 200],
  ["/cognito", { azp: "app" }, 200],
  ["/cognito", { client_id: "other", azp: "app" }, 401],
  ["/cognito", { aud: "app" }, 401],
  ["/scoped", { scp: ["write", "read"] }, 200],
  ["/scoped", { scp: "write read" }, 200],
  ["/scoped", { scope: "readonly" }, 403],
  ["/scoped", {}, 403],
  ["/roles", { realm: { roles: ["user", "owner"] }, "https://a.test/ok": true }, 200],
  ["/roles", { realm: { roles: "admin" }, "https://a.test/ok": true }, 200],
  ["/roles", { realm: { roles: "admin" }, "https://a.test/ok": "true" }, 403],
  ["/roles", { realm: { roles: "administrator" }, "https://a.test/ok": true }, 403],
  ["/roles", { realm: null, "https://a.test/ok": true }, 403],
  ["/robot", {}, 403],
  ["/nobody", { sub: "till" }, 401],
])("%s gives a token of %j a %d", async (path, claims, status) => {
  expect(await statusOf(path, bearer(await signed(claims)))).toBe(status);
});

test("an API key has a consumer and no scopes, whatever token comes with it", async () => {
  const headers = { "x-api-key": "key", ...bearer(`${await signed({ scope: "read" })}x`) };
  const reply = await gateway.send("/scoped", { headers });
  expect([await statusOf("/robot", headers), faultName(reply)]).toEqual([200, "Forbidden"]);
  expect(reply.headers["www-authenticate"]).toBe('Bearer error="insufficient_scope", scope="read"');
});

test.each([
  ["zoë", "zoë"],
  [42, "42"],
  [false, "false"],
  [["a", "b c"], "a,b c"],
  [["a,admin"], '["a,admin"]'],
  [{ c: 1 }, '{"c":1}'],
  ["admin ", '"admin "'],
  ["a\r\nb: \x7f", '"a\\r\\nb: \\u007f"'],
  [null, undefined],
  [undefined, undefined],
])("the claim %j is forwarded as %p, and never the client's own", async (b, sent) => {
  await statusOf("/claims", { ...bearer(await signed({ a: { b } })), "x-value": "forged", x_value: "forged" });
  const { headers } = gateway.seen.at(-1);
  expect([headers["x-value"], headers.x_value]).toEqual([sent && Buffer.from(sent).toString("latin1"), undefined]);
});

test.each([
  ["a=1; token=GOOD", {}, 200],
  ['token="GOOD"', { authorization: "Basic eDp5" }, 200],
  ["token=GOOD; token=GOOD", {}, 200],
  ["token=GOOD; token=forged", {}, 401],
  ["token=GOOD", bearer("forged"), 401],
  ["Token=GOOD; xtoken=GOOD", {}, 401],
  ["token=", {}, 401],
])("the cookie %s, with %j, gets %d", async (cookie, headers, status) => {
  expect(await statusOf("/cookie", { ...headers, cookie: cookie.replaceAll("GOOD", await signed({})) })).toBe(status);
});

test.each([
  [{ "x-api-key": "key", authorization: "Bearer unverified", cookie: "token=unverified" }, undefined],
  [{ cookie: "token=GOOD; a=1; b=2" }, "a=1; b=2"],
])("strip_credentials leaves of %j only the cookie %p", async (sent, left) => {
  expect(await statusOf("/strip", { ...sent, cookie: sent.cookie.replace("GOOD", await signed({})) })).toBe(200);
  const { headers } = gateway.seen.at(-1);
  expect([headers["x-api-key"], headers.authorization, headers.cookie]).toEqual([undefined, undefined, left]);
});

test.each([
  ['auth.jwt.issuer = "login"', /^error.*source of keys/],
  ['auth.jwt.issuer = "https://a.test"', /^warning.*without audience/],
  ['auth.jwt = { issuer = "http://a.test", client_id = "a" }', /^warning.*plain HTTP/],
  [`auth.jwt = { secret = "${SECRET}", forward_claims.Host = "a" }`, /^error.*only the gateway/],
  ['auth.api_keys.a = "b"\n[require]', /^error.*asks for nothing/],
  ['auth.api_keys.a = "b"\nrequire.scopes = "a b"', /^error.*one word/],
  ['auth.api_keys.a = "b"\nrequire.claims.role = []', /^error.*"role" needs/],
  ['auth.api_keys.a = "b"\nrequire.claims = { a = 1, role = {} }', /^error.*"role" needs/],
])("loading %j says %p", async (toml, expected) => {
  expect(await diagnosticsOf(toml)).toEqual([expect.stringMatching(expected)]);
});
