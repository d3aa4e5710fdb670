import { expect, test } from "bun:test";
import { parseCookieDate } from "../../../src/http/set-cookie.ts";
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
  ["sid", "sid_1=cd; sid_0=ab", "_0=ab;_1=cd"],
  ["sid", "sid_1=ab; sid_0=cd", "_0=cd;_1=ab"],
  ["sid", "sid.0=ab; sid.10=cd", ".0=ab;.10=cd"],
  ["sid", "sid-1=ab", "-1=ab"],
  ["sid", "sid=chunks-2; sidC1=ab; sidC2=cd", "C1=ab;C2=cd;chunks-2"],
  ["sid", "sid%5f%30=ab", "%5f%30=ab"],
  ["sid", "sid_0=; sid_x=1; sid2=1; sid_0a=1", ""],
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
  ["a date that only JavaScript reads", "", ["sid=new; Expires=0"], "new"],
  ["a date that only browsers read", "sid=old", ["sid=x; Expires=Thu,_ 01~Jan~70 00:00:01GMT"], ""],
  ["a good date and then a bad one", "sid=old", ["sid=x; Expires=1 Jan 1970 0:0:0; Expires=soon"], ""],
  ["a login in pieces", "", ["sid.0=ab", "sid.1=cd"], ".0=ab;.1=cd"],
  [
    "a session that has shrunk to one piece",
    "sid.0=a; sid.1=b",
    ["sid.0=; Max-Age=0", "sid.1=; Max-Age=0", "sid=c"],
    "c",
  ],
  ["the later of two lines", "", ["sid=first", "sid=second"], "second"],
  ["a login that clears another domain's cookie", "sid=old", ["sid=new", "sid=; Domain=a.test; Max-Age=0"], "new"],
  ["a login beside a cookie of a like name", "SID=other", ["sid=new"], "new;other"],
  ["a change to a cookie of a like name", "SID=other; sid=old", ["SID=changed"], "changed;old"],
])("the session after %s", (_, header, lines, session) => {
  expect(new SessionCookie("sid").afterReply(header, lines, NOW)).toBe(session);
});

test.each([
  ["Wed, 09 Jun 2021 10:18:14 GMT", "2021-06-09T10:18:14"],
  ["Wednesday, 09-Jun-21 10:18:14 GMT", "2021-06-09T10:18:14"],
  ["Wed Jun  9 10:18:14 2021", "2021-06-09T10:18:14"],
  ["Wed, 09 Jun 2021 10:18:14 +0900", "2021-06-09T10:18:14"],
  ["1:2:3 9th JUNE 69", "2069-06-09T01:02:03"],
  ["09-Jun-70 00:00:00", "1970-06-09T00:00:00"],
  ["Wed, 09 Jun 2021", undefined],
  ["2021-06-09T10:18:14Z", undefined],
  ["30 Feb 2021 10:18:14", undefined],
  ["09 Jun 1600 10:18:14", undefined],
  ["09 Jun 2021 10:60:14", undefined],
])("the cookie date %j is %p", (text, date) => {
  expect(parseCookieDate(text)).toBe(date && Date.parse(`${date}Z`));
});
