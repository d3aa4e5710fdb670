import { expect, test } from "bun:test";
import { assertGranted, parseNetGrant } from "../../src/sandbox/permissions.ts";

test.each([
  ["auth.internal:8080", "http://auth.internal:8080/a", true],
  ["Auth.Internal:443", "https://AUTH.internal/", true],
  ["auth.internal", "https://auth.internal:9/", true],
  ["[0:0::1]:80", "http://[::1]/", true],
  ["bücher.example", "http://xn--bcher-kva.example/", true],
  ["auth.internal:8080", "http://auth.internal/", false],
  ["auth.internal:80", "https://auth.internal/", false],
  ["auth.internal", "http://sub.auth.internal/", false],
  ["auth.internal", "http://auth.internal.example/", false],
  ["auth.internal", "http://auth.internal@other.example/", false],
  ["auth.internal", "ftp://auth.internal/", false],
])("the grant %s allows %s: %p", (grant, url, allowed) => {
  const attempt = expect(() => assertGranted([parseNetGrant(grant)], new URL(url)));
  (allowed ? attempt.not : attempt).toThrow();
});

test.each([
  ["http://auth.internal/check", 'write "auth.internal:80"'],
  ["*", "with no wildcard"],
  ["*.example.com", "with no wildcard"],
  ["10.0.0.0/8", 'write it like "auth.internal:8080"'],
  ["auth.internal:70000", "is not a host"],
  ["::1", "is not a host"],
  ["", "is not a host"],
])("%j is not a grant", (text, message) => {
  expect(() => parseNetGrant(text)).toThrow(message);
});
