import { afterAll, beforeAll, expect, test } from "bun:test";
import { once } from "node:events";
import http from "node:http";
import zlib from "node:zlib";
import { CHROMIUM, launchBrowser } from "../support/browser.ts";
import { startGateway } from "../support/gateway.ts";
import { HOST, until } from "../support/http.ts";

const DECODERS = {
  gzip: [zlib.gunzipSync, zlib.createGunzip],
  br: [zlib.brotliDecompressSync, zlib.createBrotliDecompress],
  zstd: [zlib.zstdDecompressSync, zlib.createZstdDecompress],
};
const ENCODINGS = Object.keys(DECODERS);
const TEXT = Array.from({ length: 600_000 }, (_, i) => Math.imul(i, i)).join(" ");
const PADDING = `/*${" ".repeat(2000)}*/`;

const toml = `
[compress]
[[api]]
path = "/"
[[api]]
path = "/spa"
strip_prefix = true
files = { root = "../public", fallback = "index.html" }
[[api]]
path = "/html-only"
compress = { encodings = ["gzip"], types = ["text/html"], min_size = 0 }
`;

const streams = new Map();

/** The query gives the reply's status, size and headers. */
function origin(req, res) {
  const {
    status = 200,
    size = 2000,
    stream,
    ...headers
  } = Object.fromEntries(new URL(req.url, "http://a").searchParams);
  if (stream)
    return streams.set(stream, res.writeHead(200, { "content-type": "text/event-stream" })) && res.flushHeaders();
  const body = TEXT.slice(0, +size);
  res.writeHead(+status, { "content-type": "application/json", "content-length": body.length, ...headers }).end(body);
}

let gateway;
beforeAll(async () => {
  gateway = await startGateway({
    toml,
    origin,
    files: {
      "public/index.html": `<!doctype html><style>${PADDING}</style><script type="module" src="/spa/app.js"></script><body>`,
      "public/app.js": `${PADDING} document.body.textContent = "at " + location.pathname;`,
      "public/large.txt": TEXT,
    },
  });
});
afterAll(() => gateway[Symbol.asyncDispose]());

const send = (target, accepts = "gzip", { headers, ...more } = {}) =>
  gateway.send(target, { headers: { "accept-encoding": accepts, ...headers }, ...more });

test.each(ENCODINGS)("%s carries small and large replies and files whole", async (encoding) => {
  for (const [target, size] of [
    ["/?size=1024", 1024],
    [`/?size=${TEXT.length}`, TEXT.length],
    ["/spa/large.txt", TEXT.length],
  ]) {
    const { headers, bytes } = await send(target, encoding);
    expect([headers["content-encoding"], headers.vary]).toEqual([encoding, "Accept-Encoding"]);
    expect(bytes.length).toBeLessThan(size * 0.6);
    expect(DECODERS[encoding][0](bytes).toString() === TEXT.slice(0, size)).toBe(true);
  }
});

test.each([
  ["gzip, deflate, br, zstd", "zstd"],
  ["gzip, BR", "br"],
  ["gzip;q=1, br;q=0.5", "gzip"],
  ["*, zstd;q=0", "br"],
  ["gzip;q=0", undefined],
  ["gzip;q=0.5, identity", undefined],
  ["deflate", undefined],
  ["", undefined],
])("Accept-Encoding: %s gets %s, and Vary either way", async (accepts, encoding) => {
  const { headers } = await send("/?vary=Cookie", accepts);
  expect([headers["content-encoding"], headers.vary]).toEqual([encoding, "Cookie, Accept-Encoding"]);
});

test.each([
  ["/?size=1023", undefined],
  ["/?content-type=image/png", undefined],
  ["/?content-type=Application/Problem%2BJSON;charset=utf-8", "gzip"],
  ["/?cache-control=public,no-transform", undefined],
  ["/?status=206&content-range=bytes%200-1999/9000", undefined],
  ["/?content-encoding=deflate", "deflate"],
  ["/?status=404", "gzip"],
  ["/html-only", undefined],
  ["/html-only?content-type=text/html&size=1", "gzip"],
])("%s has the encoding %s", async (target, encoding) => {
  expect((await send(target)).headers["content-encoding"]).toBe(encoding);
});

test("a compressed copy has a weak ETag, which a 304 confirms, and no ranges", async () => {
  const { headers } = await send("/spa/large.txt", "gzip", { method: "HEAD" });
  expect([headers.etag.slice(0, 3), headers["accept-ranges"], headers["content-length"]]).toEqual([
    'W/"',
    undefined,
    undefined,
  ]);
  const again = await send("/spa/large.txt", "gzip", { headers: { "if-none-match": headers.etag } });
  expect([again.status, again.headers.etag, again.headers.vary]).toEqual([304, headers.etag, "Accept-Encoding"]);
  const part = await send("/spa/large.txt", "gzip", { headers: { range: "bytes=0-4999" } });
  expect([part.text, part.headers.etag]).toEqual([TEXT.slice(0, 5000), headers.etag.slice(2)]);
});

async function openStream(name, encoding) {
  const options = {
    host: HOST,
    port: gateway.port,
    path: `/?stream=${name}`,
    headers: { "accept-encoding": encoding },
  };
  const [reply] = await once(http.get({ ...options, agent: false }), "response");
  return { reply: reply.on("error", () => {}), source: streams.get(name) };
}

test.each(ENCODINGS)("an event stream in %s arrives event by event", async (encoding) => {
  const { reply, source } = await openStream(encoding, encoding);
  let [sent, received] = ["", ""];
  const decoder = reply.pipe(DECODERS[encoding][1]()).on("data", (chunk) => (received += chunk));
  for (const data of ["one", "two", TEXT.slice(0, 200_000), "four"]) {
    source.write(`data: ${data}\n\n`);
    sent += `data: ${data}\n\n`;
    await until(() => received === sent, "the event");
  }
  source.end();
  await once(decoder, "end");
});

test("a client that does not read holds the upstream back, and one that leaves frees all", async () => {
  const { reply, source } = await openStream("stalled", "zstd");
  const noise = () => crypto.getRandomValues(Buffer.alloc(1 << 20));
  let mebibytes = 0;
  while (mebibytes++ < 200 && (source.write(noise()) || (await Promise.race([once(source, "drain"), Bun.sleep(300)]))));
  expect(mebibytes).toBeLessThan(100);
  reply.destroy();
  await until(async () => /^sluice_body_memory_bytes 0$/m.test((await gateway.admin("/metrics")).text));
});

test("a reply that breaks off does not look whole", async () => {
  const { reply, source } = await openStream("broken", "gzip");
  source.write("data: one\n\n");
  await once(reply, "data");
  source.destroy();
  await until(() => reply.destroyed);
  expect(reply.complete).toBe(false);
});

test.skipIf(!CHROMIUM)("Chromium loads a compressed single-page app at a deep link", async () => {
  await using browser = await launchBrowser();
  const page = await browser.newPage();
  const encodings = {};
  page.on("response", (reply) => (encodings[new URL(reply.url()).pathname] = reply.headers()["content-encoding"]));
  await page.goto(`${gateway.url}/spa/orders/7`);
  await page.getByText("at /spa/orders/7").waitFor();
  expect(encodings).toMatchObject({
    "/spa/orders/7": expect.stringMatching(/zstd|br/),
    "/spa/app.js": expect.stringMatching(/zstd|br/),
  });
});
