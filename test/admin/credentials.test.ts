import { expect, test } from "bun:test";
import { withoutCredentials } from "../../src/admin/credentials.ts";

test.each([
  ['proxy_set_header Authorization "Bearer abc";', 'proxy_set_header Authorization "Bearer ***";'],
  ["proxy_set_header\n  'X-Api-Key' abc;", "proxy_set_header\n  'X-Api-Key' ***;"],
  ['proxy_set_header Cookie "sid=abc";', 'proxy_set_header Cookie "sid=***";'],
  ['proxy_set_header X-Token "${env:T:-abc}";', 'proxy_set_header X-Token "***";'],
  ['more_set_input_headers "X-A: b" "X-Token: abc";', 'more_set_input_headers "X-A: b" "X-Token: ***";'],
])("%j is shown as %j", (snippet, shown) => expect(withoutCredentials(snippet)).toBe(shown));

test.each([
  'proxy_set_header Authorization "Bearer ${env:TOKEN}";',
  "proxy_set_header Authorization $http_authorization;",
  'proxy_set_header Authorization "";',
  "proxy_set_header X-Tenant abc;",
])("%j holds no credential", (snippet) => expect(withoutCredentials(snippet)).toBe(snippet));
