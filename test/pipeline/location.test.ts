import { expect, test } from "bun:test";
import { publicLocation } from "../../src/pipeline/location.ts";
import { parseUpstream } from "../../src/upstream/settings.ts";

test.each([
  ["http://app/v1/a?b#c", "https://shop.test/api/a?b#c"],
  ["HTTP://APP:80/v1", "https://shop.test/api"],
  ["//app/v1/", "https://shop.test/api/"],
  ["http://app/v10", "https://shop.test/v10"],
  ["http://app:81/v1", undefined],
  ["https://app/v1", undefined],
  ["http://app.other.test/v1", undefined],
  ["/v1/a", undefined],
])("Location %s becomes %s", (location, expected) => {
  expect(publicLocation(location, parseUpstream("http://app/v1"), "https://shop.test", "/api")).toBe(expected);
});
