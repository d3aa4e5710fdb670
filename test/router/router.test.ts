import { describe, expect, test } from "bun:test";
import { canonicalHost } from "../../src/http/host.ts";
import { isPlainPath, resolveDots } from "../../src/http/path.ts";
import { Miss, parseHostPattern, parsePathPattern, Router } from "../../src/router/router.ts";

const api = (name, path, { hosts = [], caseSensitive = false, match = "prefix", methods } = {}) => ({
  name,
  path,
  match,
  methods,
  endpoint: { hosts, caseSensitive, unrouted: {} },
});

function routerOf(...apis) {
  const router = new Router({});
  for (const each of apis) expect(router.add(each)).toBeUndefined();
  return (path, method = "GET", host = "a.test") => {
    const found = router.find(canonicalHost(host), resolveDots(path), method, isPlainPath(path));
    if (found instanceof Miss) return [found.fault.name, ...(found.fault.extras.headers?.[0] ?? [])].join(" ");
    return [found.api.name, ...Object.values(found.params ?? {})].join(" ");
  };
}

describe("paths", () => {
  const route = routerOf(
    api("root", "/"),
    api("admin", "/admin"),
    api("café", "/café"),
    api("order", "/orders/:id", { match: "exact" }),
    api("newest", "/orders/newest"),
    api("issues", "/projects/:id/issues/open"),
    api("members", "/projects/:id/members"),
    api("Cased", "/Cased", { caseSensitive: true }),
    api("status", "/status"),
  );

  test.each([
    ["/", "root"],
    ["/admin", "admin"],
    ["/admin/", "admin"],
    ["/adminx", "root"],
    ["/ADMIN/x", "admin"],
    ["//admin", "admin"],
    ["/%61dmin", "admin"],
    ["/%2561dmin", "root"],
    ["/admin%2Fx", "admin"],
    ["/%2fadmin", "admin"],
    ["/admin\\x", "admin"],
    ["/admin;v=1/x", "admin"],
    ["/admin%3Bv", "admin"],
    ["/;v/admin", "admin"],
    ["/;a%2Fb/admin", "admin"],
    ["/;%2fx/admin%2f", "admin"],
    ["/projects/;/members", "members ;"],
    ["/x/../admin", "admin"],
    ["/x/%2e%2E/admin", "admin"],
    ["/admin/../x", "root"],
    ["/CAF%C3%89", "café"],
    ["/%C5%BFtatus", "status"],
    ["/orders/A%20b", "order A b"],
    ["/orders/1/", "order 1"],
    ["/orders/1/lines", "root"],
    ["/orders/a%2Fb", "order a/b"],
    ["/orders/newest", "newest"],
    ["/projects/group%2Fname/members", "members group/name"],
    ["/projects/a%2Fmembers/issues/open", "BadRequest"],
    ["/Cased/x", "Cased"],
    ["/cased", "root"],
  ])("%s is %s", (path, expected) => expect(route(path)).toBe(expected));
});

test.each([
  ["GET", "/orders", "list"],
  ["HEAD", "/orders", "list"],
  ["POST", "/orders/1", "create"],
  ["DELETE", "/orders/1", "any"],
  ["HEAD", "/orders/1", "peek"],
  ["PUT", "/orders", "MethodNotAllowed Allow GET, POST, HEAD"],
  ["GET", "/", "NoRoute"],
])("%s %s is %s", (method, path, expected) => {
  const route = routerOf(
    api("list", "/orders", { methods: ["GET"] }),
    api("create", "/orders", { methods: ["POST"] }),
    api("any", "/orders/1", { methods: ["DELETE", "GET"] }),
    api("peek", "/orders/1", { methods: ["HEAD"] }),
  );
  expect(route(path, method)).toBe(expected);
});

test.each([
  ["shop.test", "/", "exact"],
  ["SHOP.test.:8080", "/", "exact"],
  ["a.shop.test", "/", "wide"],
  ["a.b.eu.shop.test", "/", "narrow"],
  ["eu.shop.test", "/", "wide"],
  ["myshop.test", "/", "any"],
  ["[0:0::1]:80", "/", "six"],
  ["pooled.test", "/b", "second"],
  ["pooled.test", "/c", "NoRoute"],
])("host %s and path %s is %s", (host, path, expected) => {
  const on = (name, pattern, at = "/") => api(name, at, { hosts: [parseHostPattern(pattern)] });
  const route = routerOf(
    ...[api("any", "/"), on("exact", "Shop.test"), on("wide", "*.shop.test"), on("narrow", "*.eu.shop.test")],
    ...[on("six", "[::1]"), on("first", "pooled.test", "/a"), on("second", "pooled.test", "/b")],
  );
  expect(route(path, "GET", host)).toBe(expected);
});

test.each(["a..test", "a.test..", ".a.test", "a%2etest", "a.test:x", "a b", "a@b", "[::g]", "", "a".repeat(300)])(
  "%j is not a host",
  (host) => expect(canonicalHost(host)).toBeUndefined(),
);

test.each([
  [["/a"], ["/A/"], true],
  [["/a/:x"], ["/a/:y"], true],
  [["/a", { methods: ["GET", "PUT"] }], ["/a", { methods: ["PUT"] }], true],
  [["/a", { methods: ["GET"] }], ["/a"], false],
  [["/a", { match: "exact" }], ["/a"], false],
  [["/a", { hosts: ["a.test"] }], ["/a"], false],
  [["/a", { caseSensitive: true }], ["/A", { caseSensitive: true }], false],
  [["/a", { caseSensitive: true }], ["/A"], true],
])("%j and %j clash: %p", (first, second, clash) => {
  const router = new Router({});
  router.add(api("first", ...first));
  expect(router.add(api("second", ...second))?.name).toBe(clash ? "first" : undefined);
});

test.each([
  ["orders", 'write "/orders"'],
  ["/orders/*", "already a prefix"],
  ["/orders/{id}", 'write ":id"'],
  ["/orders?x=1", "ignores queries"],
  ["/:a/:a", "appears twice"],
  ["/a/../b", "write it resolved"],
])("the path %s is refused with a fix", (path, message) => expect(() => parsePathPattern(path)).toThrow(message));

test("an international host is matched in its ASCII form", () => {
  expect(parseHostPattern("*.bücher.test")).toBe("*.xn--bcher-kva.test");
});
