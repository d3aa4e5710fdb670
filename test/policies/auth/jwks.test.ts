import { expect, test } from "bun:test";
import { generateKeyPairSync } from "node:crypto";
import { SignJWT } from "jose";
import { jwtVerifier } from "../../../src/policies/auth/jwt.ts";
import { SimulatedClock } from "../../../src/runtime/clock.ts";
import { Upstreams } from "../../../src/upstream/upstreams.ts";
import { problemsOf } from "../../offline/support.ts";
import { startOrigin, until } from "../../support/http.ts";

const MINUTE = 60_000;
const pairs = Object.fromEntries(["old", "new", "other"].map((kid) => [kid, generateKeyPairSync("ed25519")]));
const keySet = (...kids) =>
  JSON.stringify({ keys: kids.map((kid) => ({ ...pairs[kid].publicKey.export({ format: "jwk" }), kid })) });
const sign = (kid, header = { kid }, claims = {}) =>
  new SignJWT({ sub: kid, ...claims }).setProtectedHeader({ alg: "EdDSA", ...header }).sign(pairs[kid].privateKey);

/** A provider that serves `state.body`, and a verifier of its tokens on a simulated clock. */
async function startProvider(body) {
  const state = { body, status: 200 };
  const origin = await startOrigin((_req, res) => res.writeHead(state.status, { location: "/moved" }).end(state.body));
  const warnings = [];
  const clock = new SimulatedClock(Date.now());
  const services = {
    clock,
    upstreams: new Upstreams(clock, () => {}, { log: console }),
    log: { warn: (_, { error }) => warnings.push(error) },
  };
  const passes = async (kid, header) => {
    // Built anew each time, as by a reload.
    const verify = await jwtVerifier({ jwks_url: origin.url, leeway: 0 }, { warn() {} });
    return verify(await sign(kid, header), services).then(
      () => true,
      () => false,
    );
  };
  return { ...origin, state, warnings, clock, passes };
}

test("an unknown key is looked for, but not more often than the pause allows", async () => {
  await using provider = await startProvider(keySet("old"));
  expect(await provider.passes("old")).toBe(true);
  provider.state.body = keySet("old", "new");
  expect([await provider.passes("new"), provider.seen.length]).toEqual([false, 1]);
  provider.clock.advance(5000);
  expect([await provider.passes("new"), await provider.passes("other"), provider.seen.length]).toEqual([
    true,
    false,
    2,
  ]);
});

test.each([
  ["keeps its id", { kid: "old" }],
  ["has no id", {}],
])("a key that is replaced and %s is found by its bad signature, at the same pace", async (_, header) => {
  await using provider = await startProvider(keySet("old"));
  await provider.passes("old");
  provider.state.body = keySet("new").replace('"kid":"new"', '"kid":"old"');
  expect([await provider.passes("new", header), provider.seen.length]).toEqual([false, 1]);
  provider.clock.advance(5000);
  expect([await provider.passes("new", header), await provider.passes("other", header)]).toEqual([true, false]);
  expect(provider.seen.length).toBe(2);
});

test.each([
  [["sign", "verify"], true],
  [["verify", "encrypt"], true],
  [["encrypt"], false],
])("a key whose key_ops are %j verifies: %p", async (key_ops, passes) => {
  await using provider = await startProvider(
    JSON.stringify({ keys: [{ ...JSON.parse(keySet("old")).keys[0], key_ops }] }),
  );
  expect(await provider.passes("old")).toBe(passes);
});

test("a withdrawn key stops working once the keys are no longer fresh", async () => {
  await using provider = await startProvider(keySet("old"));
  await provider.passes("old");
  provider.state.body = keySet("new");
  provider.clock.advance(5 * MINUTE);
  expect([await provider.passes("old"), provider.seen.length]).toEqual([true, 1]);
  provider.clock.advance(1);
  await until(async () => !(await provider.passes("old")));
  expect(provider.seen.length).toBe(2);
});

test("keys bridge an hour of outage, and return with the provider", async () => {
  await using provider = await startProvider(keySet("old"));
  await provider.passes("old");
  provider.state.status = 503;
  provider.clock.advance(59 * MINUTE);
  expect(await provider.passes("old")).toBe(true);
  await until(() => provider.warnings.length > 0);
  provider.clock.advance(2 * MINUTE);
  expect([await provider.passes("old"), await provider.passes("old"), provider.seen.length]).toEqual([false, false, 3]);
  provider.state.status = 200;
  provider.clock.advance(1000);
  expect(await provider.passes("old")).toBe(true);
});

test("a token without a key id is tried against each key", async () => {
  await using provider = await startProvider(keySet("old", "new"));
  expect([await provider.passes("new", {}), await provider.passes("other", {})]).toEqual([true, false]);
});

test.each([
  ["is too large", 200, keySet("old") + " ".repeat(1 << 20), "larger than"],
  ["has too many keys", 200, keySet(...Array(101).fill("old")), "more than 100 keys"],
  ["is a redirect", 302, keySet("old"), "answered 302"],
  ["is not JSON", 200, "<html>", "JSON"],
  ["is not a key set", 200, "null", "malformed"],
])("a JWKS that %s lets nobody in", async (_, status, body, warning) => {
  await using provider = await startProvider(body);
  provider.state.status = status;
  expect([await provider.passes("old"), provider.seen.length]).toEqual([false, 1]);
  expect(provider.warnings).toEqual([expect.stringContaining(warning)]);
});

test("a test case can supply the keys and the time", async () => {
  const token = await sign("old", undefined, { exp: Date.UTC(2020, 0, 1, 1) / 1000 });
  const cases = `[[test]]
    name = "a token of long ago"
    time = "2020-01-01T00:00:00Z"
    request = { url = "/", headers.authorization = "Bearer ${token}" }
    fetch = { url = "http://127.0.0.1:3001/keys", body = '${keySet("old")}' }
    step = [
      { expect = { delay = "0s", upstream.headers.x-consumer = "old" } },
      { at = "1h", expect = { status = 401, body.contains = "expired" } },
    ]`;
  expect(await problemsOf('auth.jwt.jwks_url = "http://127.0.0.1:3001/keys"', cases)).toEqual([]);
});
