import { expect, test } from "bun:test";
import { publicCookie, publicLocation, publicPrefix, publicRefresh } from "../../src/pipeline/location.ts";
import { parseUpstream } from "../../src/upstream/settings.ts";

const view = (members, more = {}) => ({
  members: members.map((url) => parseUpstream(url)),
  scheme: "https",
  authority: "shop.test",
  target: "/api/here",
  prefix: "/api",
  restores: false,
  ...more,
});
const restoring = view(["http://app:3000"], { restores: true });

test.each([
  ["http://app/v1/a?b#c", "https://shop.test/api/a?b#c"],
  ["HTTP://APP:80/v1", "https://shop.test/api"],
  ["//app/v1/", "https://shop.test/api/"],
  ["http://app/v10", "https://shop.test/v10"],
  ["https://app/v1", "https://shop.test/api"],
  ["https://app:80/v1", "https://shop.test/api"],
  ["ws://app/v1/live", "wss://shop.test/api/live"],
  ["webcal://app/v1/a.ics", "webcal://shop.test/api/a.ics"],
  ["https://user@spare:3000/a", "https://shop.test/api/a"],
  ["http://app:81/v1", "http://app:81/v1"],
  ["https://spare/a", "https://spare/a"],
  ["http://app.other.test/v1", "http://app.other.test/v1"],
  ["https://shop.test/v1/a", "https://shop.test/v1/a"],
  ["/v1/a", "/v1/a"],
])("Location %s becomes %s", (location, expected) => {
  expect(publicLocation(location, view(["http://app/v1", "http://spare:3000"]))).toBe(expected);
});

test("an upstream that insists on HTTPS does not send a plain client in a circle", () => {
  const plain = view(["http://app:3000"], { scheme: "http", authority: "shop.test:8080" });
  expect(publicLocation("https://app:3000/here", plain)).toBe("https://shop.test/api/here");
  expect(publicLocation("https://app:3000/there", plain)).toBe("http://shop.test:8080/api/there");
});

test.each([
  ["/login?next=/", "/api/login?next=/"],
  ["/", "/api/"],
  ["/api/login", "/api/login"],
  ["/apiary", "/api/apiary"],
  ["http://shop.test/login", "http://shop.test/api/login"],
  ["http://app:3000/api/login", "https://shop.test/api/login"],
  ["https://id.test/login", "https://id.test/login"],
  ["//id.test/login", "//id.test/login"],
  ["login", "login"],
])("under restore_prefix, Location %s becomes %s", (location, expected) => {
  expect(publicLocation(location, restoring)).toBe(expected);
});

test.each([
  ["5", "5"],
  ["0; url=https://app:3000/a", "0; url=https://shop.test/api/a"],
  ["3;URL='http://app:3000'", "3;URL='https://shop.test/api'"],
  ["1, /a", "1, /api/a"],
])("Refresh %s becomes %s", (refresh, expected) => {
  expect(publicRefresh(refresh, restoring)).toBe(expected);
});

test.each([
  ["a=1; Path=/; HttpOnly", "a=1; Path=/api; HttpOnly"],
  ["a=1;path=/cart", "a=1;path=/api/cart"],
  ["a=1; Path=/api/cart", "a=1; Path=/api/cart"],
  ["path=/", "path=/"],
  ["__Host-a=1; Secure; Path=/", "__Host-a=1; Secure; Path=/"],
])("the cookie %s becomes %s", (line, expected) => {
  expect(publicCookie(line, restoring)).toBe(expected);
});

test.each([
  ["//other.test", "/other.test"],
  ["/\\other.test", "/other.test"],
  ["/api;Domain=other.test", "/api"],
  ['/a,"b', "/a%2C%22b"],
])("a prefix spelled %s is restored as %s", (spelled, expected) => {
  expect(publicPrefix(spelled)).toBe(expected);
});
