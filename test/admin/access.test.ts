import { describe, expect, test } from "bun:test";
import { hostname } from "node:os";
import { AccessRules } from "../../src/admin/access.ts";

const TOKEN = "correct-horse";
const bearer = { authorization: `Bearer ${TOKEN}` };

function status(headers, { kind = "api", token, bound = "127.0.0.1" } = {}) {
  return new AccessRules(bound).check(new Headers({ host: "127.0.0.1:9901", ...headers }), kind, token)?.status ?? 200;
}

describe("Host", () => {
  test.each([
    // The Host, and the status of the dashboard's page without and with an admin_token set.
    ["127.0.0.1:9901", 200, 200],
    ["10.1.2.3:9901", 200, 200],
    ["[::1]:9901", 200, 200],
    ["[fd00::7]", 200, 200],
    ["LOCALHOST.:1234", 200, 200],
    ["gateway.localhost", 200, 200],
    [`${hostname()}:9901`, 200, 200],
    ["sluice-admin:9901", 403, 200],
    ["sluice.edge.svc:9901", 403, 200],
    ["sluice.edge.svc.cluster.local.", 403, 200],
    ["ip-10-1-2-3.ec2.internal", 403, 200],
    ["foreign.example", 403, 403],
    ["localhost.foreign.example", 403, 403],
    ["127.0.0.1.foreign.example", 403, 403],
    ["notlocalhost.example:9901", 403, 403],
    ["localhost@foreign.example", 403, 403],
    ["localhost, foreign.example", 403, 403],
    ["", 403, 403],
  ])("%p", (host, without, withToken) => {
    const statuses = [undefined, TOKEN].map((token) => status({ host }, { kind: "open", token }));
    expect(statuses).toEqual([without, withToken]);
  });

  test("the name that the listener was given is its own", () => {
    expect(status({ host: "gw.example.com:9901", ...bearer }, { bound: "GW.example.com", token: TOKEN })).toBe(200);
  });

  test.each([
    ["metrics", bearer, 200],
    ["metrics", {}, 403],
    ["api", bearer, 403],
  ])("under any other name, %s with %j gets %d", (kind, headers, expected) => {
    expect(status({ host: "gw1.example.com", ...headers }, { kind, token: TOKEN })).toBe(expected);
  });
});

test.each([
  ["http://127.0.0.1:9901", 200],
  ["https://127.0.0.1:9901", 200],
  ["http://127.0.0.1:8080", 403],
  ["http://localhost:9901", 403],
  ["http://foreign.example", 403],
  ["null", 403],
])("Origin %s gets %d, token or not", (origin, expected) => {
  expect([status({ origin }), status({ origin, ...bearer }, { token: TOKEN })]).toEqual([expected, expected]);
});

test.each([
  [TOKEN, `Bearer ${TOKEN}`, 200],
  [TOKEN, `bearer  ${TOKEN}`, 200],
  [TOKEN, `Bearer ${TOKEN}x`, 401],
  [TOKEN, "Bearer correct", 401],
  [TOKEN, `Bearer ${TOKEN.toUpperCase()}`, 401],
  [TOKEN, TOKEN, 401],
  [TOKEN, "", 401],
  ["", "Bearer ", 401],
])("the token %p and Authorization: %p give %d", (token, authorization, expected) => {
  expect(status({ authorization }, { token })).toBe(expected);
});

test.each([
  ["127.0.0.1", 200],
  ["127.8.8.8", 200],
  ["::1", 200],
  ["localhost", 200],
  ["0.0.0.0", 403],
  ["::", 403],
  ["10.0.0.1", 403],
  ["127.example.com", 403],
])("without a token, a listener on %s answers %d, and still answers probes", (bound, expected) => {
  expect([status({}, { bound }), status({}, { bound, kind: "open" })]).toEqual([expected, 200]);
});
