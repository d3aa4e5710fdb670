import { expect, test } from "bun:test";
import { isPlainPath } from "../../src/http/path.ts";
import { Miss, Router } from "../../src/router/router.ts";

function routerOf(apis, caseSensitive = false) {
  const router = new Router({});
  const endpoint = { hosts: [], caseSensitive, unrouted: {} };
  for (const [name, match, path, methods] of apis) router.add({ name, match, path, methods, endpoint });
  return router;
}

function outcome(router, path, method = "GET") {
  const found = router.find("a.test", path, method, isPlainPath(path));
  return found instanceof Miss ? found.fault.status : found.api.name;
}

const router = routerOf([
  ["admin", "prefix", "/admin"],
  ["logo", "exact", "/logo.png"],
  ["images", "regex", "\\.(png|css)$"],
  ["secrets", "regex", "^/users/(?<id>[^/]+)/secret(?<rest>/.*)?$"],
  ["users", "regex", "^/users/.*[^/]$"],
  ["folders", "regex", "^/users/.*/$"],
  ["hooks", "regex", "^/hooks/\\d+$", ["POST"]],
  ["cafe", "regex", "^/café$"],
]);

test.each([
  ["/logo.png", "logo"],
  ["/admin/a.png", "images"],
  ["/admin/a.gif", "admin"],
  ["/users/7/secret/a.png", "images"],
  ["/users/7/secret", "secrets"],
  ["//USERS/7;a=b//s%65cret", "secrets"],
  ["/users/7/secret%0A", "secrets"],
  ["/users/7/secret/a%0Ab", "secrets"],
  ["/users/7", "users"],
  ["/users/7/", "folders"],
  ["/users/%37/", "folders"],
  ["/caf%C3%A9", "cafe"],
  ["/caf\xc3\xa9", "cafe"],
  ["/admin/users;.css", "admin"],
  ["/admin;%2Fa.css", 400],
  ["/users/a%2Fb/secret", 400],
  ["/hooks/1", 405],
  ["/hooks/x", 404],
  [`/${"a".repeat(8192)}`, 414],
])("path %# goes to its API", (path, expected) => {
  expect(outcome(router, path)).toBe(expected);
});

test("named groups are parameters", () => {
  expect(router.find("a.test", "/users/a%20b/secret", "GET", false).params).toEqual({ id: "a b" });
});

test("case_sensitive holds, unless the regex says otherwise", () => {
  const strict = routerOf(
    [
      ["a", "regex", "^/a$"],
      ["b", "regex", "(?i)^/b$"],
    ],
    true,
  );
  expect(["/a", "/A", "/B"].map((path) => outcome(strict, path))).toEqual(["a", 404, "b"]);
});

test.each([
  ["^/(a", "missing closing )"],
  ["^/(?!api)", "no lookahead"],
  ["(abcdef){1000}", "the largest is"],
])("%s is refused", (regex, words) => {
  expect(() => routerOf([["a", "regex", regex]])).toThrow(words);
});
