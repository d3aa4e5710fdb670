import { describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { HashQueue, MOST_WAITING } from "../../../src/policies/auth/hash-queue.ts";
import { parseHash } from "../../../src/policies/auth/htpasswd.ts";
import { findTool } from "../../support/tools.ts";

const matches = (hash, password) => parseHash(hash).matches(Buffer.from(password));
/** Around each digest's length, where the algorithms start to repeat one. */
const PASSWORDS = [1, 15, 16, 17, 32, 33, 64, 65, 255]
  .map((length) => "p:4 s".repeat(51).slice(0, length))
  .concat("pä€");

describe.skipIf(!findTool("openssl"))("a hash that openssl made", () => {
  test.each([
    ["-apr1", "a1B2./c3"],
    ["-1", "s"],
    ["-5", "sixteen.letters."],
    ["-6", "salt"],
    ["-5", "rounds=1001$salt"],
    ["-6", "rounds=1234$sixteen.letters."],
  ])("with %s and the salt %s takes its own password only", async (kind, salt) => {
    const hashes = execFileSync("openssl", ["passwd", kind, "-salt", salt, ...PASSWORDS], { encoding: "utf8" }).split(
      "\n",
    );
    for (const [i, password] of PASSWORDS.entries()) expect(await matches(hashes[i], password)).toBe(true);
    expect(await matches(hashes[0], "q")).toBe(false);
    expect(await matches(hashes[0], "")).toBe(false);
  });
});

const bcrypt = (password, prefix) =>
  Bun.password.hashSync(password, { algorithm: "bcrypt", cost: 4 }).replace("2b", prefix);
const sha1 = (text) => Bun.SHA1.hash(text, "hex");

test.each([
  ["$2y$", bcrypt("secret", "2y"), "secret"],
  ["$2a$", bcrypt("secret", "2a"), "secret"],
  ["$2b$ of a password beyond 72 bytes", bcrypt("s".repeat(72), "2b"), "s".repeat(80)],
  ["{SHA}", `{SHA}${Bun.SHA1.hash("secret", "base64")}`, "secret"],
  ["{SSHA}", `{SSHA}${Buffer.from(`${sha1("secretsalt")}73616c74`, "hex").toString("base64")}`, "secret"],
  ["{PLAIN}", "{PLAIN}secret", "secret"],
])("%s takes its own password only", async (_, hash, password) => {
  expect([await matches(hash, password), await matches(hash, `x${password}`), await matches(hash, "")]).toEqual([
    true,
    false,
    false,
  ]);
});

test.each([
  "secret",
  "rl0uE0e2WKB0.",
  "",
  "{SHA}",
  `$2y$31$${"a".repeat(53)}`,
  `$5$rounds=999999999$s$${"a".repeat(43)}`,
])("%j is no usable hash", (hash) => expect(() => parseHash(hash)).toThrow());

test("other work goes on during a long hash", async () => {
  let turns = 0;
  let done = false;
  const hashing = matches(`$6$rounds=20000$salt$${"a".repeat(86)}`, "secret").finally(() => (done = true));
  for (; !done; turns++) await new Promise(setImmediate);
  expect([await hashing, turns > 50]).toEqual([false, true]);
});

describe("the queue", () => {
  function start() {
    const queue = new HashQueue();
    const ran = [];
    const ask = (client, name, onEnd = () => {}) => queue.ask(client, name, async () => ran.push(name) > 0, onEnd);
    return { ran, ask };
  }

  test("turns a flood away, and serves another client ahead of it", async () => {
    const { ran, ask } = start();
    const flood = Array.from({ length: 500 }, (_, i) => ask("guesser", `guess ${i}`));
    expect(await ask("user", "password")).toBe(true);
    expect((await Promise.all(flood)).filter(Boolean).length).toBe(MOST_WAITING - 1);
    expect(ran.indexOf("password")).toBeLessThan(4);
  });

  test("hashes once for requests that come together, and not at all for one that has left", async () => {
    const { ran, ask } = start();
    const together = [ask("a", "same"), ask("a", "same"), ask("b", "left", (leave) => leave()), ask("b", "same")];
    expect([await Promise.all(together), ran]).toEqual([[true, true, undefined, true], ["same"]]);
  });
});
