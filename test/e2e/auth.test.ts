import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { generateKeyPairSync } from "node:crypto";
import { SignJWT, UnsecuredJWT } from "jose";
import { faultName, startGateway } from "../support/gateway.ts";
import { startOrigin, until } from "../support/http.ts";

const SECRET = "a shared secret of at least thirty-two bytes";
const [rsa, stranger] = [1, 2].map(() => generateKeyPairSync("rsa", { modulusLength: 2048 }));
const ec = generateKeyPairSync("ec", { namedCurve: "P-384" });
const ed = generateKeyPairSync("ed25519");
const pem = ({ publicKey }) => publicKey.export({ type: "spki", format: "pem" });
const now = Math.floor(Date.now() / 1000);
const CLAIMS = { sub: "alice", iss: "login", aud: "shop", exp: now + 3600 };

const sign = (claims = {}, alg = "HS256", key = Buffer.from(SECRET), kid = undefined) =>
  new SignJWT({ ...CLAIMS, ...claims }).setProtectedHeader({ alg, kid }).sign(key);

let gateway;
let provider;
beforeAll(async () => {
  const keys = [{ ...rsa.publicKey.export({ format: "jwk" }), kid: "one" }];
  provider = await startOrigin((_req, res) => res.end(JSON.stringify({ keys })));
  gateway = await startGateway({
    env: { MOBILE_KEY: "mobile-key-value\n" },
    gateway: `[gateway.auth]\napi_keys = { outer = "outer-key" }`,
    files: (url) => ({
      "policies/other.toml": `hosts = "other.test"\nupstream = "${url}"`,
      "policies/rsa.pem": pem(rsa),
    }),
    toml: `
      [auth]
      inherit = false
      api_keys = { mobile = "\${env:MOBILE_KEY}", partner = ["old-key", "next-key"], "zoë" = "clé" }
      jwt = { secret = "${SECRET}", issuer = "login", audience = ["shop", "till"] }
      [[api]]
      path = "/"
      [[api]]
      path = "/open"
      auth = { enabled = false }
      [[api]]
      path = "/dry"
      auth = { inherit = true, dry_run = true }
      [[api]]
      path = "/bearer"
      auth = { inherit = true, header = "Authorization" }
      [[api]]
      path = "/rsa"
      auth = { inherit = false, jwt = { public_key = "rsa.pem" } }
      [[api]]
      path = "/ec"
      auth = { inherit = false, jwt = { public_key = ${JSON.stringify(pem(ec))}, consumer_claim = "azp", leeway = "1h" } }
      [[api]]
      path = "/ed"
      auth = { inherit = false, jwt = { public_key = ${JSON.stringify(pem(ed))} } }
      [[api]]
      path = "/jwks"
      auth = { inherit = false, jwt = { jwks_url = "${provider.url}/keys", algorithms = "PS256" } }`,
  });
});
afterAll(async () => {
  await gateway[Symbol.asyncDispose]();
  await provider[Symbol.asyncDispose]();
});

const bearer = (token) => ({ authorization: `Bearer ${token}` });

/** The X-Consumer that the upstream got from a client that claimed to be root. */
async function consumerFor(path, headers) {
  const reply = await gateway.send(path, { headers: { ...headers, "x-consumer": "root" } });
  expect(reply.status).toBe(200);
  const consumer = gateway.seen.at(-1).headers["x-consumer"];
  return consumer && Buffer.from(consumer, "latin1").toString();
}

async function expectRefusal(path, headers) {
  const before = gateway.seen.length;
  const reply = await gateway.send(path, { headers });
  expect([reply.status, faultName(reply), gateway.seen.length]).toEqual([401, "Unauthorized", before]);
  return reply;
}

describe("API keys", () => {
  test.each([
    ["/", { "x-api-key": "mobile-key-value" }, "mobile"],
    ["/", { "X-API-Key": "old-key" }, "partner"],
    ["/", { "x-api-key": "next-key", ...bearer("junk") }, "partner"],
    ["/", { "x-api-key": Buffer.from("clé").toString("latin1") }, "zoë"],
    ["/", { host: "other.test", "x-api-key": "outer-key" }, "outer"],
    ["/bearer", bearer("old-key"), "partner"],
    ["/bearer", { authorization: "old-key" }, "partner"],
    ["/open", {}, undefined],
    ["/dry", { "x-api-key": "wrong" }, undefined],
    ["/dry", { "x-api-key": "old-key" }, "partner"],
  ])("%s with %j is %s", async (path, headers, consumer) => {
    expect(await consumerFor(path, headers)).toBe(consumer);
  });

  test.each(["", "old-ke", "old-keyy", "OLD-KEY", "partner", "outer-key", "constructor", [["old-key", "old-key"]]])(
    "%j is refused",
    async (key) => {
      const reply = await expectRefusal("/", { "x-api-key": key });
      expect(reply.headers["www-authenticate"]).toBe('Bearer, ApiKey header="x-api-key"');
    },
  );
});

describe("tokens", () => {
  test.each([
    ["HS256", "/", () => sign(), "alice"],
    ["one of several audiences", "/", () => sign({ aud: ["other", "till"] }), "alice"],
    ["a numeric subject", "/", () => sign({ sub: 42 }), "42"],
    ["no subject", "/", () => sign({ sub: undefined }), undefined],
    ["a null subject", "/", () => sign({ sub: null }), undefined],
    ["an empty subject", "/", () => sign({ sub: "" }), undefined],
    ["a token where keys share its header", "/bearer", () => sign(), "alice"],
    ["RS256 from a file", "/rsa", () => sign({}, "RS256", rsa.privateKey), "alice"],
    ["ES384 within the leeway", "/ec", () => sign({ azp: "till", exp: now - 60 }, "ES384", ec.privateKey), "till"],
    ["EdDSA", "/ed", () => sign({}, "EdDSA", ed.privateKey), "alice"],
    ["a key from the JWKS", "/jwks", () => sign({}, "PS256", rsa.privateKey, "one"), "alice"],
  ])("%s passes", async (_, path, make, consumer) => {
    expect(await consumerFor(path, bearer(await make()))).toBe(consumer);
  });

  test.each([
    ["expired", "/", () => sign({ exp: now - 1 })],
    ["not yet valid", "/", () => sign({ nbf: now + 3600 })],
    ["unsigned", "/", () => new UnsecuredJWT(CLAIMS).encode()],
    ["cut off before its signature", "/", async () => (await sign()).replace(/[^.]+$/, "")],
    ["of the wrong algorithm", "/", () => sign({}, "HS512")],
    ["for the wrong audience", "/", () => sign({ aud: "other" })],
    ["for no audience", "/", () => sign({ aud: undefined })],
    ["from the wrong issuer", "/", () => sign({ iss: "other" })],
    ["signed with another secret", "/", () => sign({}, "HS256", Buffer.from(`${SECRET}!`))],
    ["naming a subject with a line break", "/", () => sign({ sub: "alice\r\nx-role: root" })],
    ["naming a subject that would be trimmed", "/", () => sign({ sub: "root " })],
    ["naming a subject that is an object", "/", () => sign({ sub: {} })],
    ["not a JWT", "/", () => "a.b.c"],
    ["signed with the public key as a secret", "/rsa", () => sign({}, "HS256", Buffer.from(pem(rsa)))],
    ["signed by a stranger", "/rsa", () => sign({}, "RS256", stranger.privateKey)],
    ["of an algorithm that is not pinned", "/jwks", () => sign({}, "RS256", rsa.privateKey, "one")],
    ["signed by a stranger under a known key id", "/jwks", () => sign({}, "PS256", stranger.privateKey, "one")],
  ])("one that is %s is refused", async (_, path, make) => {
    const reply = await expectRefusal(path, bearer(await make()));
    expect(reply.headers["www-authenticate"]).toBe('Bearer error="invalid_token"');
  });

  test("many requests share one fetch of the JWKS", async () => {
    const headers = bearer(await sign({}, "PS256", rsa.privateKey, "one"));
    const replies = await Promise.all(Array.from({ length: 10 }, () => gateway.send("/jwks", { headers })));
    expect([replies.every((reply) => reply.status === 200), provider.seen.length]).toEqual([true, 1]);
  });
});

test("the log names the consumer, the failed check and a dry run's finding, and no credential", async () => {
  await gateway.send("/logged", { headers: { "x-api-key": "mobile-key-value" } });
  await gateway.send("/why", { headers: bearer(await sign({ aud: "other" })) });
  await gateway.send("/dry/last");
  const entry = async (path) => (await gateway.accessLog()).find((each) => each.path === path);
  expect((await until(() => entry("/dry/last"))).findings).toMatchObject([{ fault: "Unauthorized", why: "dry_run" }]);
  expect((await entry("/logged")).consumer).toBe("mobile");
  expect((await entry("/why")).detail).toContain('"aud"');
  expect(JSON.stringify(await gateway.accessLog()) + gateway.stderr()).not.toContain("mobile-key-value");
});
