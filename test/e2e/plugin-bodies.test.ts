import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import zlib from "node:zlib";
import { faultName } from "../support/gateway.ts";
import { until } from "../support/http.ts";
import { startPlugins } from "../support/plugins.ts";

const MIB = 2 ** 20;
const keys = (body) => `body = "${body}"\nmemory = "4MiB"\ncpu = "10s"`;

let gateway;
let respond = (res) => res.end("ok");
beforeAll(async () => {
  gateway = await startPlugins(
    {
      shout: {
        keys: keys("request"),
        script: "export const onRequest = (request) => request.setBody(request.text().toUpperCase() + '!');",
        toml: "[api.forward]\nrequest_buffering = false",
      },
      json: {
        keys: keys("request"),
        script: "export const onRequest = async (r) => ({ status: 200, body: await r.json() });",
      },
      reverse: { keys: keys("request"), script: "export const onRequest = (r) => r.setBody(r.bytes().reverse());" },
      peek: {
        keys: keys("both"),
        script: "const peek = (m) => void m.text(); export { peek as onRequest, peek as onResponse };",
      },
      reply: { keys: keys("response"), script: "export const onResponse = (r) => r.setBody(r.text() + 'é');" },
      pass: { keys: keys("response"), script: "export const onResponse = (r) => r.headers.set('x-saw', r.status);" },
    },
    { origin: (_, res) => respond(res) },
  );
});
afterAll(() => gateway[Symbol.asyncDispose]());

const post = (target, body, headers) => gateway.send(target, { method: "POST", body, headers });
const forwarded = () => gateway.seen.at(-1);

const CODINGS = [
  ["gzip", zlib.gzipSync],
  ["deflate", zlib.deflateSync],
  ["Deflate", zlib.deflateRawSync],
  ["br", zlib.brotliCompressSync],
  ["zstd", zlib.zstdCompressSync],
  ["gzip, identity, br", (text) => zlib.brotliCompressSync(zlib.gzipSync(text))],
];

describe("a request's body", () => {
  test.each([
    ["with a length", "é\0x", {}, "É\0X!"],
    ["in chunks", "abc", { "transfer-encoding": "chunked" }, "ABC!"],
    ["that is empty", undefined, {}, "!"],
    ["that is large", "a".repeat(MIB / 2), {}, `${"A".repeat(MIB / 2)}!`],
  ])("%s is replaced, and its length is right", async (_, body, headers, expected) => {
    await post("/shout", body, headers);
    expect(forwarded().body.toString()).toBe(expected);
    expect(forwarded().headers["content-length"]).toBe(`${Buffer.byteLength(expected)}`);
  });

  test("can be any bytes", async () => {
    const bytes = Buffer.from(Array.from({ length: 256 }, (_, i) => i));
    await post("/reverse", bytes);
    expect(forwarded().body).toEqual(bytes.reverse());
  });

  test("is parsed as JSON past a byte-order mark", async () => {
    expect((await post("/json", '\ufeff{"a": "é"}')).text).toBe('{"a":"é"}');
  });

  test.each(CODINGS)("in %s is read plain, and its replacement is sent plain", async (coding, compress) => {
    await post("/shout", compress("abc"), { "content-encoding": coding });
    expect([forwarded().body.toString(), forwarded().headers["content-encoding"]]).toEqual(["ABC!", undefined]);
  });

  test("that is only read goes on as it came", async () => {
    const body = zlib.gzipSync("abc");
    await post("/peek", body, { "content-encoding": "gzip" });
    expect([forwarded().body, forwarded().headers["content-encoding"]]).toEqual([body, "gzip"]);
  });

  test.each([
    ["is too large", Buffer.alloc(MIB + 1), "identity", "larger than 1048576 bytes"],
    ["inflates too far", zlib.gzipSync(Buffer.alloc(20 * MIB)), "gzip", "raise memory"],
    ["inflates too far in zstd", zlib.zstdCompressSync(Buffer.alloc(20 * MIB)), "zstd", "raise memory"],
    ["is damaged", zlib.gzipSync("abc").subarray(0, 15), "gzip", "not valid gzip data"],
    ["is cut short", zlib.zstdCompressSync("abc".repeat(99)).subarray(0, 15), "zstd", "not valid zstd data"],
    ["hides bytes after its end", Buffer.concat([zlib.deflateSync("a"), Buffer.from("b")]), "deflate", "goes on after"],
    ["has an unknown coding", "abc", "compress", '"compress", cannot be read'],
  ])("that %s fails the request", async (_, body, coding, message) => {
    const before = gateway.seen.length;
    expect(faultName(await post("/peek", body, { "content-encoding": coding }))).toBe("PluginFailed");
    expect(gateway.seen.length).toBe(before);
    await gateway.logged("peek.js", message);
  });
});

describe("a response's body", () => {
  test.each(CODINGS)("in %s is replaced, without the headers of the old one", async (coding, compress) => {
    const stale = { "content-encoding": coding, etag: '"1"', "accept-ranges": "bytes", "content-digest": "x" };
    respond = (res) => res.writeHead(200, { ...stale, "x-kept": "1" }).end(compress("abc"));
    const { text, headers } = await gateway.send("/reply");
    expect([text, headers["content-length"], headers["x-kept"]]).toEqual(["abcé", "5", "1"]);
    expect(Object.keys(stale).filter((name) => name in headers)).toEqual([]);
  });

  test.each([
    ["gzip;q=0.5, compress, *", "gzip;q=0.5"],
    ["dcb", "identity"],
    ["GZIP,br", "GZIP,br"],
  ])("cannot be made unreadable by Range or by Accept-Encoding: %s", async (offered, sent) => {
    respond = (res) => res.end("abc");
    await gateway.send("/reply", { headers: { range: "bytes=1-", "if-range": '"1"', "accept-encoding": offered } });
    const { headers } = forwarded();
    expect([headers.range, headers["if-range"], headers["accept-encoding"]]).toEqual([undefined, undefined, sent]);
  });

  test("is empty for a HEAD, whatever length it declares", async () => {
    respond = (res) => res.writeHead(200, { "content-length": 5 * MIB, "content-encoding": "gzip" }).end();
    const reply = await gateway.send("/peek", { method: "HEAD" });
    expect([reply.status, reply.headers["content-length"]]).toEqual([200, `${5 * MIB}`]);
  });

  test("that is too large passes a script that leaves it alone, and never one that asks for it", async () => {
    respond = (res) => res.end(Buffer.alloc(2 * MIB));
    expect((await gateway.send("/pass")).bytes.length).toBe(2 * MIB);
    expect(faultName(await gateway.send("/reply"))).toBe("PluginFailed");
  });

  test("that is an event stream flows at once, and cannot be read", async () => {
    respond = (res) => res.writeHead(200, { "content-type": "text/event-stream" }).write("data: 1\n\n");
    const client = gateway.connect();
    client.write("GET /pass HTTP/1.1\r\nHost: a\r\n\r\n");
    await until(() => client.text.includes("data: 1"));
    expect(client.text).toContain("x-saw: 200");
    client.destroy();
    expect(faultName(await gateway.send("/reply"))).toBe("PluginFailed");
    await gateway.logged("reply.js", "an endless stream cannot be read");
  });

  test("does not stand in the way of a WebSocket", async () => {
    const client = gateway.connect();
    client.write("GET /peek HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
    await until(() => client.text.includes("\r\n\r\n"));
    expect(client.text).toStartWith("HTTP/1.1 101");
    client.write("echo");
    await until(() => client.text.endsWith("echo"));
    client.destroy();
  });
});
