import { expect, test } from "bun:test";
import { SessionCookie } from "../../../src/policies/csrf/session.ts";

test.each([
  ["sid", "a=1; sid=x; b=2", "x"],
  ["sid", "a=1;sid = x ", "x"],
  ["sid", 'sid="x"', '"x"'],
  ["sid", "sid=a=b==", "a=b=="],
  ["sid", "sid=x; sid=x", "x"],
  ["sid", "sid=y; sid=x", "x;y"],
  ["sid", "sid=; sid=x", "x"],
  ["sid", "SID=x", "x"],
  ["sid", "%73%49d=x", "x"],
  ["sid", "%20sid=x", "x"],
  ["sid", "a=1, sid=x", "x"],
  ["sid", "a=1 sid=x", "x"],
  ["sid", "xsid=1, sid=x", "x"],
  ["sid", "a=%73; sid=%73", "%73"],
  ["sid", "=sid=x", "x"],
  ["sid", "\xe2\x80\x80sid=x", "x"],
  ["sid", "sid[]=x", "]=x"],
  ["my_sid", "my.sid=x", "x"],
  ["connect.sid", "connect.sid=x", "x"],
  ["connect.sid", "connectxsid=x", ""],
  ["sid", "connect.sid=x; x-sid=x; sids=x; a=sid; sid", ""],
])("%s in %j is %j", (name, header, session) => {
  expect(new SessionCookie(name).read(header)).toBe(session);
});

const NOW = Date.UTC(2030, 0, 1);

test.each([
  ["a login", "", ["sid=new"], "new"],
  ["a new session", "a=1; sid=old", ["sid=new; Expires=Tue, 01 Jan 2036 00:00:00 GMT"], "new"],
  ["a prolonged session", "sid=old", ["sid=old; Max-Age=60"], "old"],
  ["another cookie", "sid=old", ["theme=dark; Path=/sid=1"], undefined],
  ["a logout by Max-Age", "sid=old", ["sid=x; max-age=-1"], ""],
  ["a logout by Expires", "sid=old", ["sid=deleted; expires=Thu, 01-Jan-1970 00:00:01 GMT"], ""],
  ["a logout by an empty value", "sid=old", ["sid="], ""],
  ["Max-Age over Expires", "", ["sid=new; Max-Age=60; Expires=Thu, 01 Jan 1970 00:00:00 GMT"], "new"],
  ["a date that cannot be read", "", ["sid=new; Expires=soon"], "new"],
  ["the later of two lines", "", ["sid=first", "sid=second"], "second"],
  ["a login that clears another domain's cookie", "sid=old", ["sid=new", "sid=; Domain=a.test; Max-Age=0"], "new"],
  ["a login beside a cookie of a like name", "SID=other", ["sid=new"], "new;other"],
  ["a change to a cookie of a like name", "SID=other; sid=old", ["SID=changed"], "changed;old"],
])("the session after %s", (_, header, lines, session) => {
  expect(new SessionCookie("sid").afterReply(header, lines, NOW)).toBe(session);
});
