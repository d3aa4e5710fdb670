// Streams of requests for the fuzzers, and a connection in memory that reads them.
import fc from "fast-check";
import { HeaderList } from "../../src/http/headers.ts";
import { ClientSocket } from "../../src/listener/client-socket.ts";
import { Http1Connection } from "../../src/listener/http1-connection.ts";
import { Roster } from "../../src/listener/roster.ts";

export const seeded = (runs) => ({
  seed: Number(process.env.FUZZ_SEED ?? 1),
  numRuns: runs * Number(process.env.FUZZ_ROUNDS ?? 1),
});

const latin1 = (bytes) => Buffer.from(bytes).toString("latin1");
const piece = fc.oneof(
  fc.uint8Array({ minLength: 1, maxLength: 30 }).map(latin1),
  fc.constantFrom("0\r\n\r\n", "GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n"),
);
const fields = fc.array(
  fc.tuple(fc.stringMatching(/^Y-[A-Za-z0-9_]{1,6}$/), fc.stringMatching(/^([!-~\x80-\xff]{1,4}([ \t][!-~])?)?$/)),
  { maxLength: 3 },
);
const lines = (list) => list.map(([name, value]) => `${name}: ${value}\r\n`).join("");

const request = fc
  .record({
    method: fc.constantFrom("GET", "POST", "PUT", "DELETE"),
    target: fc.stringMatching(/^\/[a-z]{0,5}(\?[a-z=&%]{0,5})?$/),
    framing: fc.constantFrom("none", "sized", "chunked"),
    extension: fc.constantFrom("", "", ";a", ';a="b"'),
    headers: fields,
    trailers: fields,
    chunks: fc.array(piece, { maxLength: 3 }),
  })
  .map(({ method, target, framing, extension, headers, trailers, chunks }) => {
    const body = framing === "none" ? "" : chunks.join("");
    const framed = chunks.map((chunk) => `${chunk.length.toString(16)}${extension}\r\n${chunk}\r\n`).join("");
    const rest = {
      none: "\r\n",
      sized: `Content-Length: ${body.length}\r\n\r\n${body}`,
      chunked: `Transfer-Encoding: chunked\r\n\r\n${framed}0\r\n${lines(trailers)}\r\n`,
    }[framing];
    const text = `${method} ${target} HTTP/1.1\r\nHost: a\r\n${lines(headers)}${rest}`;
    return { text, read: { method, target, headers, body, trailers: framing === "chunked" ? trailers : [] } };
  });

/** Valid requests, back to back. */
export const streams = fc.array(request, { minLength: 1, maxLength: 3 }).map((list) => ({
  text: list.map(({ text }) => text).join(""),
  requests: list.map(({ read }) => read),
}));

const junk = fc.oneof(
  fc.uint8Array({ minLength: 1, maxLength: 2 }).map(latin1),
  fc.constantFrom(
    "",
    "\r",
    "\n",
    "\r\n",
    "\r\n ",
    ":",
    " ",
    "\t",
    "\0",
    "\x0b",
    "\x85",
    "\xa0",
    "0",
    "f",
    "-",
    ",",
    ";",
  ),
);
const line = fc.constantFrom(
  ...["Content-Length: 0", "Content-Length: 5", "Content-Length: 5, 5", "content-length:\t05", "Content_Length: 5"],
  ...["Transfer-Encoding: chunked", "Transfer-Encoding: identity", "Transfer-Encoding : chunked", " Y-Folded: 1"],
  ...["Transfer-Encoding: chunked, chunked", "Connection: Content-Length", "Connection: Transfer-Encoding", ""],
);
const edit = fc.oneof(
  fc.tuple(fc.nat(), fc.nat(2), junk).map(([place, removed, added]) => (text) => {
    const at = place % text.length;
    return text.slice(0, at) + added + text.slice(at + removed);
  }),
  fc.tuple(fc.nat(), line).map(([place, added]) => (text) => {
    const parts = text.split("\r\n");
    return parts.toSpliced(place % parts.length, 0, added).join("\r\n");
  }),
);

/** The same, with up to three bytes or lines changed. */
export const damaged = fc
  .tuple(streams, fc.array(edit, { maxLength: 3 }))
  .map(([{ text }, edits]) => edits.reduce((changed, apply) => apply(changed), text));

export const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1, maxLength: 6 });

export function split(text, sizes) {
  const pieces = [];
  for (let at = 0, i = 0; at < text.length; i++) pieces.push(text.slice(at, (at += sizes[i % sizes.length])));
  return pieces.map((part) => Buffer.from(part, "latin1"));
}

/** The fuzzers' own headers, which no proxy changes. */
export const own = (entries) => entries.filter(([name]) => /^y-/i.test(name));

/** What the listener makes of these reads: the whole requests, and whether it then refused something. */
export async function readInMemory(pieces) {
  const result = { requests: [], refused: false };
  const wire = { write: (bytes, _from, length = bytes.length) => length, pause() {}, resume() {}, close() {} };
  const socket = new ClientSocket({ ...wire, shutdown: () => queueMicrotask(() => socket.onEnd()) }, {}, new Roster());
  socket.roster.add(socket);
  socket.protocol = new Http1Connection(socket, ({ method, target, headers, refusal }, client) => {
    const read = { method, target, headers: own(headers.entries()), body: "" };
    const reply = (refused) => {
      result.refused ||= refused;
      client.writeHead(200, undefined, new HeaderList(), 0);
      client.end();
    };
    client.listen({
      onClientData: (chunk) => (read.body += latin1(chunk)),
      onClientEnd(trailers) {
        result.requests.push({ ...read, trailers: own(trailers?.entries() ?? []) });
        reply(false);
      },
      onClientError: () => reply(true),
      onClientClose() {},
    });
    if (refusal) reply(true);
    else client.readBody();
  });
  for (const [i, bytes] of pieces.entries()) {
    socket.onData(bytes);
    // Some reads come while a request is being served, and some after it.
    if (i % 7 === 3) await new Promise(setImmediate);
  }
  socket.onEnd();
  while (!socket.closed) await new Promise(setImmediate);
  return result;
}
