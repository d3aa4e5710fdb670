import { expect, test } from "bun:test";
import { generateKeyPairSync } from "node:crypto";
import { loadEndpoint } from "../offline/support.ts";

const { publicKey, privateKey } = generateKeyPairSync("ed25519");
const files = {
  "policies/public.pem": publicKey.export({ type: "spki", format: "pem" }),
  "policies/private.pem": privateKey.export({ type: "pkcs8", format: "pem" }),
  "policies/weak.pem": generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey.export({
    type: "spki",
    format: "pem",
  }),
};
const SECRET = `secret = "${"0123456789".repeat(4)}"`;

test.each([
  ['cors.allow_origin = "app.example.com"', "error", 'write "https://app.example.com"'],
  ['cors.allow_origin = "https://a.test/app"', "error", 'write "https://a.test"'],
  ['cors.allow_origin = "https://a.test, https://b.test"', "error", "as a list"],
  ['cors.allow_origin = "https://a*.test"', "error", "is not an origin"],
  ['cors.allow_origin = "https://*"', "error", "is not an origin"],
  ['cors.allow_origin = "$http_host"', "error", "the only variable"],
  ['cors.allow_headers = "a b"', "error", "not the name of a header"],
  ['cors.allow_headers = "$http_other"', "error", "not a variable"],
  ["cors.allow_credentials = true", "warning", "reflected origin"],
  ['cors = { allow_credentials = true, allow_origin = "*" }', "warning", "browsers refuse"],
  ['cors = { allow_credentials = true, allow_origin = "null" }', "warning", "sandboxed frame"],
  ['cors = { allow_credentials = true, allow_origin = "https://a.test", allow_headers = "*" }', "warning", "wildcard"],
  ["csrf = {}", "error", "needs session_cookie"],
  ['csrf.session_cookie = "a,b"', "error", "not one name"],
  ['csrf = { session_cookie = "sid", token_name = "SID" }', "error", "overwrite the session"],
  ['csrf = { session_cookie = "sid", token_name = "__Host-token" }', "error", "unless it is Secure"],
  [
    'csrf = { session_cookie = "sid", token_name = "__Host-t", secure = true, cookie_domain = "a.test" }',
    "error",
    "has a domain",
  ],
  ['csrf = { session_cookie = "sid", cookie_domain = "a.test; HttpOnly" }', "error", "a domain alone"],
  ['csrf = { session_cookie = "sid", status = 302 }', "error", "must be a URL"],
  ['csrf = { session_cookie = "sid", ttl = "5s" }', "warning", "expire before they are refreshed"],
  ["auth = {}", "error", "nothing to check"],
  ['auth.api_keys = { a = " " }', "error", "is empty"],
  ['auth.api_keys = { a = "one\\ntwo" }', "error", "cannot carry"],
  ['auth.api_keys = { a = "twice-used", b = "twice-used" }', "error", '"a" and "b" have the same key'],
  ['auth.api_keys = { "a\\n" = "some-value" }', "error", "cannot be sent"],
  [`auth = { header = "x-token", jwt.${SECRET} }`, "error", "header is for API keys"],
  ["auth.jwt = {}", "error", "exactly one source"],
  [`auth.jwt = { ${SECRET}, public_key = "public.pem" }`, "error", "exactly one source"],
  [`auth.jwt = { ${SECRET}, algorithms = "none" }`, "error", "HS256"],
  [`auth.jwt = { ${SECRET}, algorithms = "RS256" }`, "error", "cannot verify RS256"],
  ['auth.jwt = { public_key = "public.pem", algorithms = ["EdDSA", "HS256"] }', "error", "cannot verify HS256"],
  ['auth.jwt.public_key = "private.pem"', "error", "a private key"],
  ['auth.jwt.public_key = "weak.pem"', "error", "2048 bits"],
  ['auth.jwt.public_key = "app.toml"', "error", "not a public key"],
  ['auth.jwt.public_key = "gone.pem"', "error", "does not exist"],
  ['auth.jwt.jwks_url = "file:///keys.json"', "error", "write a URL"],
  ['auth.jwt = { jwks_url = "http://login.test/keys", audience = "a" }', "warning", "plain HTTP"],
  ['auth.jwt.secret = "brief"', "warning", "under 32 bytes"],
])("%s is an %s", async (toml, severity, words) => {
  const { diagnostics } = await loadEndpoint(toml, files);
  expect(diagnostics).toMatchObject([{ severity, file: "policies/app.toml", line: 2 }]);
  expect(`${diagnostics[0].message} ${diagnostics[0].hint}`).toContain(words);
});

test("[csrf] without a secret warns that tokens end at a restart", async () => {
  const { diagnostics } = await loadEndpoint('csrf.session_cookie = "sid"', { "policies/gateway.toml": "[gateway]" });
  expect(diagnostics).toMatchObject([{ severity: "warning", message: expect.stringContaining("restart") }]);
});
