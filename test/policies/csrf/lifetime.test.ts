import { expect, test } from "bun:test";
import { Tokens } from "../../../src/policies/csrf/tokens.ts";
import { problemsOf } from "../../offline/support.ts";
import { simulate } from "../../support/simulation.ts";

const post = (at, expected) => `[[test.step]]\nat = "${at}"\nexpect = { ${expected} }\n`;
const login = `[[test]]
  name = "a token's life"
  request = { method = "POST", url = "/", headers.x-csrf-token = "\${cookie:x-csrf-token}" }
  [[test.step]]
  request.headers.x-csrf-token = false
  upstream.headers.set-cookie = "sid=alice"
`;
const KEPT = "status = 200, headers.set-cookie = false";
const REFRESHED = 'status = 200, headers.set-cookie.contains = "x-csrf-token="';
const EXPIRED = 'status = 403, body.contains = "expired"';

test.each([
  ["is replaced once it is older than refresh", "", [post("10s", KEPT), post("10001ms", REFRESHED), post("11s", KEPT)]],
  ["is good until ttl", "", [post("1799999ms", REFRESHED)]],
  ["expires at ttl, and the refusal's token works", "", [post("30m", EXPIRED), post("1801s", KEPT)]],
  ["outlives ttl through use", "", [post("29m", REFRESHED), post("58m", REFRESHED)]],
  [
    "follows the operator's times",
    'ttl = "2s"\nrefresh = "500ms"',
    [post("501ms", REFRESHED), post("2501ms", EXPIRED)],
  ],
])("a token %s", async (_, options, steps) => {
  expect(await problemsOf(`[csrf]\nsession_cookie = "sid"\n${options}`, login + steps.join(""))).toEqual([]);
});

test.each([
  [29, 200],
  [30, 403],
  [-1, 200],
  [-30, 403],
])("once the date is corrected by %d minutes, a token gets %d", async (minutes, status) => {
  const secret = "s".repeat(32);
  const { clock, send } = await simulate('[csrf]\nsession_cookie = "sid"\nskip_methods = []', `secret = "${secret}"`);
  const token = new Tokens([secret]).issue("alice", clock.date());
  clock.setDate(clock.date() + minutes * 60_000);
  expect(send({ headers: ["Cookie", "sid=alice", "x-csrf-token", token] }).status).toBe(status);
});
