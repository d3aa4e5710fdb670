import { expect, test } from "bun:test";
import { bodyOf } from "../../src/http/body.ts";
import { HeaderList } from "../../src/http/headers.ts";
import { frameReply } from "../../src/pipeline/reply-framing.ts";
import { Reply } from "../../src/policy/reply.ts";

const FIVE = bodyOf("12345");

// The upstream's status and length, then the reply's status and body, then the length and content that are sent.
test.each([
  ["an untouched reply streams with its length", "GET", [200, 9], [200], [9, "stream"]],
  ["a reply of unknown length streams without one", "GET", [200, -1], [201], [-1, "stream"]],
  ["a replaced body has its own length", "GET", [200, 9], [200, FIVE], [5, 5]],
  ["the gateway's own reply has its length", "GET", undefined, [403, FIVE], [5, 5]],
  ["its own reply to a HEAD has the length alone", "HEAD", undefined, [403, FIVE], [5, 0]],
  ["a HEAD keeps the upstream's length", "HEAD", [200, 9], [200], [9, 0]],
  ["a HEAD whose body was replaced has no length", "HEAD", [200, 9], [200, FIVE], [-1, 0]],
  ["a 304 keeps the upstream's length", "GET", [304, 9], [304], [9, 0]],
  ["a 200 turned into a 304 has none", "GET", [200, 9], [304], [-1, 0]],
  ["a 304 turned into a 200 is empty", "GET", [304, 9], [200], [0, 0]],
  ["a 204 has no length", "GET", [200, 9], [204], [-1, 0]],
  ["a 101 is a tunnel", "GET", [101, -1], [101], [-1, "tunnel"]],
  ["a refused 101 sends none of the tunnel", "GET", [101, -1], [403], [0, 0]],
])("%s", (_name, method, upstream, [status, body], expected) => {
  const original = upstream && { head: { status: upstream[0], length: upstream[1] } };
  const { length, content } = frameReply(method, new Reply(status, new HeaderList(), body), original);
  expect([length, typeof content === "string" ? content : content.length]).toEqual(expected);
});

test.each([101, 199, 1000])("a stage cannot set the status %d", (status) => {
  expect(() => frameReply("GET", new Reply(status, new HeaderList(), FIVE), undefined)).toThrow(`status ${status}`);
});
