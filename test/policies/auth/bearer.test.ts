import { expect, test } from "bun:test";
import { generateKeyPairSync } from "node:crypto";
import { SignJWT } from "jose";
import { HeaderList } from "../../../src/http/headers.ts";
import { bearerMethod } from "../../../src/policies/auth/bearer.ts";
import { jwtVerifier } from "../../../src/policies/auth/jwt.ts";
import { Recent } from "../../../src/policies/auth/recent.ts";
import { SimulatedClock } from "../../../src/runtime/clock.ts";
import { Upstreams } from "../../../src/upstream/upstreams.ts";
import { startOrigin, until } from "../../support/http.ts";
import { diagnosticsOf } from "../../support/simulation.ts";

const START = Date.UTC(2030, 0, 1);
const MINUTE = 60_000;
const secret = "s".repeat(32);
const signed = (claims) =>
  new SignJWT({ sub: "ann", ...claims }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));

function startWorker() {
  const clock = new SimulatedClock(START);
  const services = { clock, upstreams: new Upstreams(clock, () => {}, { log: console }), log: { warn() {} } };
  /** A table. Its `send` tells whether a token was "known", "verified", or refused with a status. */
  async function table({ leeway = 0, ...jwt }) {
    const method = bearerMethod(await jwtVerifier({ leeway, ...jwt }, { warn() {} }), {
      consumer_claim: "sub",
      leeway,
    });
    const send = async (token) => {
      const received = HeaderList.fromRaw(["Authorization", `Bearer ${token}`]);
      send.last = { services, request: { received, headers: new HeaderList() } };
      const outcome = method(send.last);
      return outcome === undefined ? "known" : ((await outcome)?.status ?? "verified");
    };
    return send;
  }
  return { clock, table };
}

test("a token is verified once, and gives the same consumer and frozen claims after that", async () => {
  const send = await startWorker().table({ secret });
  const token = await signed({ sub: "änn", roles: ["a"] });
  expect([await send(token), await send(token)]).toEqual(["verified", "known"]);
  const { consumer, claims, request } = send.last;
  expect([consumer, request.headers.get("x-consumer"), claims.roles]).toEqual(["änn", "\xc3\xa4nn", ["a"]]);
  expect(Object.isFrozen(claims.roles)).toBe(true);
  const [head, , signature] = token.split(".");
  expect(await send(`${head}.${Buffer.from('{"sub":"root"}').toString("base64url")}.${signature}`)).toBe(401);
});

test.each([
  [0, 59_999, "known"],
  [0, 60_000, 401],
  [5000, 64_999, "known"],
  [5000, 65_000, 401],
  [0, -1, 401],
  [5000, -5000, "known"],
])(
  "with a leeway of %d ms, a minute's token is, when the date is moved by %d ms, %p",
  async (leeway, shift, result) => {
    const { clock, table } = startWorker();
    const send = await table({ secret, leeway });
    const token = await signed({ nbf: START / 1000, exp: START / 1000 + 60 });
    await send(token);
    clock.setDate(START + shift);
    expect([await send(token), send.last.claims !== undefined]).toEqual([result, result === "known"]);
  },
);

test("what passed under one table counts for nothing under another", async () => {
  const { table } = startWorker();
  const token = await signed({ aud: "shop" });
  const options = [{ audience: ["shop"] }, {}, { audience: ["bank"] }, { secret: "t".repeat(32) }];
  const tables = await Promise.all(options.map((own) => table({ secret, ...own })));
  const results = [];
  for (const send of [...tables, ...tables]) results.push(await send(token));
  expect(results).toEqual(["verified", "verified", 401, 401, "known", "known", 401, 401]);
});

test("a token whose consumer cannot be sent leaves no claims", async () => {
  const send = await startWorker().table({ secret });
  expect([await send(await signed({ sub: "a\r\nb" })), send.last.claims]).toEqual([401, undefined]);
});

test.each([
  ["is withdrawn", (res) => res.end('{"keys":[]}'), 6 * MINUTE, 401],
  ["has not been confirmed for an hour", (res) => res.writeHead(500).end(), 61 * MINUTE, 503],
])("a known token stops passing when its key %s", async (_, later, wait, status) => {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  let answer = (res) => res.end(JSON.stringify({ keys: [publicKey.export({ format: "jwk" })] }));
  await using provider = await startOrigin((_req, res) => answer(res));
  const { clock, table } = startWorker();
  const send = await table({ jwks_url: provider.url });
  const token = await new SignJWT({}).setProtectedHeader({ alg: "EdDSA" }).sign(privateKey);
  expect([await send(token), await send(token)]).toEqual(["verified", "known"]);
  clock.advance(6 * MINUTE);
  await send(token);
  await until(() => provider.seen.length === 2 && send.last.services.upstreams.fetcher.open.size === 0);
  expect(await send(token)).toBe("known");
  answer = later;
  clock.advance(wait);
  await until(async () => (await send(token)) === status);
});

test("the cache keeps within its capacity, and keeps what is in use", () => {
  const recent = new Recent(100, (key) => key.length);
  recent.set("in use", 1);
  const keys = Array.from({ length: 1000 }, (_, i) => `${i}`.padStart(10));
  for (const key of keys) {
    recent.set(key, 1);
    expect(recent.get("in use")).toBe(1);
  }
  expect(recent.newer.size + recent.older.size).toBeLessThanOrEqual(11);
});

test.each([
  ['jwks_url = "https://a.test/keys"', ["without audience"]],
  ['jwks_url = "https://a.test/keys"\naudience = "shop"', []],
  [`secret = "${secret}\\n"`, ["ends in white space"]],
])("check, of %j, warns %j", async (keys, warnings) => {
  expect(await diagnosticsOf(`[auth.jwt]\n${keys}`)).toEqual(warnings.map((words) => expect.stringContaining(words)));
});
