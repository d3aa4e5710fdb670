import { expect, test } from "bun:test";
import fc from "fast-check";
import { isFieldValue, isToken } from "../../src/http/headers.ts";
import { MalformedMessage } from "../../src/http1/lines.ts";
import { ReplyParser } from "../../src/http1/reply-parser.ts";

const options = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 3000 * Number(process.env.FUZZ_ROUNDS ?? 1) };

function parse(text, cuts) {
  const result = { body: "", complete: false };
  const add = (chunk) => (result.body += Buffer.from(chunk ?? []).toString("latin1"));
  const events = {
    onInterim() {},
    onHead: ({ status, headers }) => Object.assign(result, { status, headers: headers.entries() }),
    onData: add,
    onComplete: (last, trailers) =>
      Object.assign(result, { body: add(last), complete: true, trailers: trailers?.entries() ?? [] }),
  };
  const parser = new ReplyParser(events, false, false);
  const bytes = Buffer.from(text, "latin1");
  try {
    let at = 0;
    for (let i = 0; at < bytes.length; i++) parser.push(bytes.subarray(at, (at += cuts[i % cuts.length])));
    parser.finish();
  } catch (error) {
    if (!(error instanceof MalformedMessage)) throw error;
  }
  return result;
}

const bytes = fc.uint8Array({ minLength: 1, maxLength: 30 }).map((array) => Buffer.from(array).toString("latin1"));
const fields = fc.array(
  fc.tuple(fc.stringMatching(/^X-[A-Za-z0-9_]{1,6}$/), fc.stringMatching(/^([!-~\x80-\xff]{1,4}( [!-~])?)?$/)),
  {
    maxLength: 3,
  },
);
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1, maxLength: 6 });
const replies = fc
  .record({
    interim: fc.constantFrom("", "HTTP/1.1 100 Continue\r\n\r\n"),
    status: fc.constantFrom(200, 404, 599),
    framing: fc.constantFrom("sized", "chunked", "close"),
    headers: fields,
    trailers: fields,
    chunks: fc.array(bytes, { maxLength: 4 }),
  })
  .map(({ interim, status, framing, headers, trailers, chunks }) => {
    const lines = (list) => list.map(([name, value]) => `${name}: ${value}\r\n`).join("");
    const body = chunks.join("");
    const all = framing === "sized" ? [...headers, ["Content-Length", `${body.length}`]] : headers;
    const framed = chunks.map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join("");
    const rest =
      framing === "chunked" ? `Transfer-Encoding: chunked\r\n\r\n${framed}0\r\n${lines(trailers)}\r\n` : `\r\n${body}`;
    const expected = { status, headers: all, body, complete: true, trailers: framing === "chunked" ? trailers : [] };
    return { text: `${interim}HTTP/1.1 ${status} OK\r\n${lines(all)}${rest}`, expected, framing };
  });

test("a valid reply is read exactly, however it is cut", () => {
  fc.assert(
    fc.property(replies, cuts, ({ text, expected }, sizes) => void expect(parse(text, sizes)).toEqual(expected)),
    options,
  );
});

test("a framed reply that stops short is never complete", () => {
  const framed = replies.filter(({ framing }) => framing !== "close");
  fc.assert(
    fc.property(
      framed,
      fc.nat(),
      cuts,
      ({ text }, at, sizes) => !parse(text.slice(0, at % text.length), sizes).complete,
    ),
    options,
  );
});

test("a damaged reply reads the same however it is cut, and yields only valid headers", () => {
  const junk = fc.oneof(
    bytes,
    fc.constantFrom("", "\r", "\n", "\r\n", ":", " ", "\0", "0", "f", "Content-Length: 1\r\n"),
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(3), junk), { minLength: 1, maxLength: 3 });
  const property = fc.property(replies, edits, cuts, (reply, changes, sizes) => {
    let { text } = reply;
    for (const [place, removed, added] of changes) {
      const at = place % text.length;
      text = text.slice(0, at) + added + text.slice(at + removed);
    }
    const whole = parse(text, [text.length]);
    expect(parse(text, sizes)).toEqual(whole);
    return [...(whole.headers ?? []), ...(whole.trailers ?? [])].every(
      ([name, value]) => isToken(name) && isFieldValue(value),
    );
  });
  fc.assert(property, options);
});
