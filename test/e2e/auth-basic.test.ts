import { afterAll, beforeAll, expect, test } from "bun:test";
import { faultName, startGateway, writeFiles } from "../support/gateway.ts";
import { logged, reloadAfter } from "../support/runtime.ts";

const bcrypt = (password, cost = 4) => Bun.password.hashSync(password, { algorithm: "bcrypt", cost });
const basic = (pair) => ({ authorization: `Basic ${Buffer.from(pair).toString("base64")}` });
const USERS = [
  "# staff",
  `ann:${bcrypt("a:b")}:a comment`,
  `zoë:{SHA}${Bun.SHA1.hash("clé", "base64")}`,
  "",
  `locked:!${bcrypt("secret")}`,
  "locked:{PLAIN}again",
  "old:rl0uE0e2WKB0.",
  `slow:$6$rounds=5000000$salt$${"a".repeat(86)}`,
].join("\r\n");

let gateway;
beforeAll(async () => {
  gateway = await startGateway({
    files: { "policies/users": `\ufeff${USERS}` },
    toml: `
      auth = { basic = "users", realm = 'The "staff"' }
      [[api]]
      path = "/"
      [[api]]
      path = "/either"
      auth = { inherit = true, api_keys.robot = "key" }`,
  });
});
afterAll(() => gateway[Symbol.asyncDispose]());

test.each([
  ["/", basic("ann:a:b"), "ann"],
  ["/", basic("zoë:clé"), Buffer.from("zoë").toString("latin1")],
  ["/either", basic("ann:a:b"), "ann"],
  ["/either", { ...basic("ann:wrong"), "x-api-key": "key" }, "robot"],
])("%s with %j is %s", async (path, headers, consumer) => {
  expect((await gateway.send(path, { headers })).status).toBe(200);
  expect(gateway.seen.at(-1).headers).toMatchObject({ "x-consumer": consumer, authorization: headers.authorization });
});

test.each([
  ["nothing", {}],
  ["a wrong password", basic("ann:a")],
  ["the first user's password under another name", basic("eve:a:b")],
  ["a name in another case", basic("Ann:a:b")],
  ["a password with a NUL after it", basic("ann:a:b\0")],
  ["no colon", basic("ann")],
  ["a locked user", basic("locked:secret")],
  ["a locked user's second line", basic("locked:again")],
  ["an unknown hash as the password", basic("old:rl0uE0e2WKB0.")],
  ["what is not base64", { authorization: "Basic ann:a:b" }],
])("%s is refused", async (_, headers) => {
  const reply = await gateway.send("/", { headers });
  expect([reply.status, faultName(reply)]).toEqual([401, "Unauthorized"]);
  expect(reply.all("www-authenticate")).toEqual(['Basic realm="The \\"staff\\""']);
});

test("a hash that cannot be used is named by its line, and not quoted", () => {
  expect(gateway.stderr()).toContain('users:7: \\"old\\" cannot sign in');
  expect(gateway.stderr()).not.toContain("rl0uE0e2WKB0");
});

test("a changed file ends a remembered password", async () => {
  const changed = USERS.replace(/ann:.*/, () => `ann:${bcrypt("new")}`);
  expect(await reloadAfter(gateway, () => writeFiles(gateway.dir, { "policies/users": changed }))).toBe(true);
  const status = async (pair) => (await gateway.send("/", { headers: basic(pair) })).status;
  expect([await status("ann:a:b"), await status("ann:new")]).toEqual([401, 200]);
  expect(logged(gateway, "weake")).toEqual([]);
});

test("a flood of guesses is turned away, while a known user is served", async () => {
  const guesses = Array.from({ length: 140 }, (_, i) => gateway.send("/", { headers: basic(`slow:${i}`) }));
  expect(faultName(await Promise.any(guesses))).toBe("GatewayBusy");
  expect((await gateway.send("/", { headers: basic("ann:new") })).status).toBe(200);
});
