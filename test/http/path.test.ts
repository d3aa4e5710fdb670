import { expect, test } from "bun:test";
import { resolveDots, safePath, safeQuery } from "../../src/http/path.ts";

test.each([
  ["/a/./b", "/a/b"],
  ["/a/b/..", "/a/"],
  ["/a/.%2E/b%2Fc", "/b%2Fc"],
  ["/a//../b", "/a/b"],
  ["/.well-known/...", "/.well-known/..."],
])("%s resolves to %s", (path, expected) => expect(resolveDots(path)).toBe(expected));

test.each([
  ["/..", "climbs"],
  ["/a/../../b", "climbs"],
  ["/a/..%2Fb", "hidden"],
  ["/a%2f..", "hidden"],
  ["/a/..\\b", "hidden"],
  ["/a/%2e%5Cb", "hidden"],
  ["/a/..;x/b", "hidden"],
  ["/a/..%3B/b", "hidden"],
  ["/a%00", "NUL"],
  ["/%u002e", "not an escape"],
])("%s is refused", (path, message) => expect(() => resolveDots(path)).toThrow(message));

test("what a stage writes cannot break the request line", () => {
  expect(safePath("/a b\r\n?#%2F%/\xe9")).toBe("/a%20b%0D%0A%3F%23%2F%25/%E9");
  expect(safeQuery("a=b c\n#€")).toBe("a=b%20c%0A%23%E2%82%AC");
});

test.each(["/a", "/;", "/", "\\", "%2F"])("an unusual path may have 250 of %s, but not 600", (part) => {
  expect(resolveDots(`/%41${part.repeat(250)}`)).toStartWith("/%41");
  expect(() => resolveDots(`/%41${part.repeat(600)}`)).toThrow("too many segments");
});
