import { expect, test } from "bun:test";
import { gzipSync } from "node:zlib";
import { HeaderList } from "../../src/http/headers.ts";
import { systemClock } from "../../src/runtime/clock.ts";
import { Upstreams } from "../../src/upstream/upstreams.ts";
import { freePort, HOST, startOrigin, until } from "../support/http.ts";

const upstreams = new Upstreams(systemClock, () => {}, { log: console });
const usual = { method: "GET", headers: new HeaderList(), maxBody: 1000, timeout: 30_000, caller: "a", mostOpen: 300 };
const call = (url, more) => upstreams.fetch({ ...usual, url: new URL(url), ...more });

test("a call goes as it is written, and its reply comes as it was sent", async () => {
  const packed = gzipSync("hello");
  const head = ["Location", "/next", "Content-Encoding", "gzip", "Set-Cookie", "a=1", "Set-Cookie", "b=2"];
  await using origin = await startOrigin((_req, res) => res.writeHead(302, head).end(packed));
  const { status, headers, body } = await call(`${origin.url}//a/b?c#d`, { method: "POST" });
  expect([status, headers.all("set-cookie"), packed.equals(body)]).toEqual([302, ["a=1", "b=2"], true]);
  expect(origin.seen).toMatchObject([
    { url: "//a/b?c", rawHeaders: ["Host", `${HOST}:${origin.port}`, "Content-Length", "0"] },
  ]);
});

test("calls share a connection, and a URL's credentials are sent as Basic", async () => {
  await using origin = await startOrigin((req, res) => res.end(`${req.socket.remotePort}`));
  const [first, second] = [await call(origin.url), await call(origin.url.replace("//", "//ann:p%40ss@"))];
  expect(second.body).toEqual(first.body);
  expect(origin.seen.map(({ headers }) => headers.authorization)).toEqual([undefined, `Basic ${btoa("ann:p@ss")}`]);
});

test("a caller at its bound leaves others alone, and has room again once its calls are cancelled", async () => {
  await using origin = await startOrigin((req, res) => req.url === "/stall" || res.end());
  const cancelling = new AbortController();
  const stalled = Array.from({ length: 300 }, () =>
    call(`${origin.url}/stall`, { signal: cancelling.signal }).catch(String),
  );
  await until(() => origin.seen.length === 300);
  expect(await call(origin.url).catch(({ kind }) => kind)).toBe("busy");
  expect((await call(origin.url, { caller: "b" })).status).toBe(200);
  cancelling.abort("enough");
  expect(new Set(await Promise.all(stalled))).toEqual(new Set(["enough"]));
  await until(() => origin.seen.every(({ closed }) => closed));
  expect((await call(origin.url)).status).toBe(200);
});

test.each([
  ["is too large", "too_large", (res) => res.end("x".repeat(1001)), {}],
  ["never ends", "timeout", (res) => res.write("x"), { timeout: 100 }],
  ["finds no memory", "busy", (res) => res.end("x"), { reserve: () => false }],
  ["is cut", "unavailable", (res) => res.write("x", () => res.destroy()), {}],
])("a reply that %s fails as %s", async (_, kind, answer, more) => {
  await using origin = await startOrigin((_req, res) => answer(res));
  expect(await call(origin.url, more).catch((error) => error.kind)).toBe(kind);
});

test("a reply in many pieces is put together", async () => {
  const pieces = Array.from({ length: 300 }, (_, i) => `${i}`);
  await using origin = await startOrigin((_req, res) => {
    for (const piece of pieces) res.write(piece);
    res.end();
  });
  expect(new TextDecoder().decode((await call(origin.url)).body)).toBe(pieces.join(""));
});

test("a refused connection says so", async () => {
  expect(await call(`http://${HOST}:${await freePort()}`).catch(({ message }) => message)).toContain("ECONNREFUSED");
});
