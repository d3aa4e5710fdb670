// Scripts that build one message out of another.
import { afterAll, beforeAll, expect, test } from "bun:test";
import zlib from "node:zlib";
import { startPlugins } from "../support/plugins.ts";

const PACK = { gzip: zlib.gzipSync, br: zlib.brotliCompressSync };
const onRequest = (code, keys = "") => ({ script: `export async function onRequest(request, ctx) { ${code} }`, keys });
const onResponse = (code) => ({
  script: `export function onResponse(response) { ${code} }`,
  keys: 'body = "response"',
});
const packed = (coding) =>
  onRequest(`const body = new Uint8Array([${[...PACK[coding]("hello")]}]);
    return { status: 200, headers: { "content-encoding": "${coding}" }, body };`);

let gateway;

beforeAll(async () => {
  gateway = await startPlugins(
    {
      text: onResponse("return { status: 200, headers: response.headers, body: response.text() };"),
      bytes: onResponse(
        "return { status: 200, headers: Object.fromEntries(response.headers), body: response.bytes() };",
      ),
      gzip: packed("gzip"),
      br: packed("br"),
      mirror: onRequest(
        `const url = "http://127.0.0.1:" + request.query.get("port") + "/copy";
        await fetch(url, null);
        return fetch(url, { method: "POST", headers: request.headers, body: request.bytes() });`,
        'body = "request"\nallow = { net = ["127.0.0.1"] }',
      ),
      spread: onResponse('return { status: 200, headers: { ...response.headers, a: "b" } };'),
      dump: onRequest(
        "return { status: 200, body: [{ ...request.headers }, { ...request }] };",
        "config = { key = 1 }",
      ),
      query: onRequest('const { query } = request; ctx.request.query.set("b", "2"); query.set("c", "3");'),
      digest: onRequest('crypto.sha256("a", "base64");'),
    },
    {
      origin(request, response) {
        const coding = request.headers["x-coding"];
        if (coding) response.setHeader("Content-Encoding", coding);
        response.end(coding ? PACK[coding]("hello") : "hello");
      },
    },
  );
});

afterAll(() => gateway?.[Symbol.asyncDispose]());

test.each([
  ["text", "gzip"],
  ["text", "br"],
  ["bytes", "gzip"],
  ["bytes", "br"],
])("an answer with the %s and the headers of a %s reply is not labelled as compressed", async (name, coding) => {
  const { text, headers } = await gateway.send(`/${name}`, { headers: { "x-coding": coding } });
  expect([text, headers["content-encoding"]]).toEqual(["hello", undefined]);
});

test.each(["gzip", "br"])("an answer that really is %s keeps its label", async (coding) => {
  expect((await gateway.send(`/${coding}`)).headers["content-encoding"]).toBe(coding);
});

test("a fetch with the headers and the body of a compressed request is not labelled as compressed", async () => {
  const options = { method: "POST", headers: { "content-encoding": "br" }, body: PACK.br("hello") };
  await gateway.send(`/mirror?port=${new URL(gateway.origin.url).port}`, options);
  const { url, headers } = gateway.seen.at(-1);
  expect([url, headers["content-length"], headers["content-encoding"]]).toEqual(["/copy", "5", undefined]);
});

test.each([
  ["spread", "Object.fromEntries(headers)"],
  ["digest", "{ encoding }"],
])("a form that would give a wrong result fails, and the log has the fix: %s", async (name, fix) => {
  expect((await gateway.send(`/${name}`)).status).toBe(500);
  await gateway.logged(`${name}.js`, fix);
});

test("a spread message does not carry the plugin's config", async () => {
  expect((await gateway.send("/dump")).text).toBe("[{},{}]");
});

test("request and ctx.request share one query", async () => {
  await gateway.send("/query?a=1");
  expect(gateway.seen.at(-1).url).toBe("/query?a=1&b=2&c=3");
});
