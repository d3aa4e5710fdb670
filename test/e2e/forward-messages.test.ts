import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { faultName, startGateway } from "../support/gateway.ts";
import { freePort, sleep, until } from "../support/http.ts";
import { startRawOrigin, untilClosed } from "../support/raw.ts";

const HANDSHAKE = "GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n";
const CLOSE = "Host: shop.test\r\nConnection: close\r\n";

describe("requests", () => {
  let gateway;
  beforeAll(async () => {
    gateway = await startGateway();
  });
  afterAll(() => gateway[Symbol.asyncDispose]());

  const forwarded = async (text) => {
    gateway.seen.length = 0;
    expect(await untilClosed(gateway, text)).toStartWith("HTTP/1.1 200");
    return gateway.seen[0];
  };

  test.each([
    ["/a%2Fb", "/a%2Fb"],
    ["//a///b/", "//a///b/"],
    ["/q?a='1'&b=%zz&c=\"x\"+y&d=/../", "/q?a='1'&b=%zz&c=\"x\"+y&d=/../"],
    ["/empty?", "/empty?"],
    ["/a/./b/../c;v=1", "/a/c;v=1"],
    ["/a/%2E%2e/b", "/b"],
    ["http://other.test/x?y", "/x?y"],
  ])("the target %s arrives as %s", async (target, expected) => {
    expect((await forwarded(`GET ${target} HTTP/1.1\r\n${CLOSE}\r\n`)).url).toBe(expected);
  });

  test.each(["GET", "DELETE", "PATCH", "PROPFIND", "PURGE", "QUERY"])("%s arrives with its body", async (method) => {
    const seen = await forwarded(`${method} / HTTP/1.1\r\n${CLOSE}Content-Length: 2\r\n\r\nhi`);
    expect([seen.method, seen.body.toString()]).toEqual([method, "hi"]);
  });

  test("headers keep their order, case and bytes, and only forwarding headers are added", async () => {
    const { rawHeaders } = await forwarded(`GET / HTTP/1.1\r\n${CLOSE}x-B: 1\r\nX-a: \xe9\xff\r\nX-B: 2\r\nE:\r\n\r\n`);
    expect(rawHeaders).toEqual([
      ...["Host", `127.0.0.1:${gateway.origin.port}`, "x-B", "1", "X-a", "\xe9\xff", "X-B", "2", "E", ""],
      ...["X-Forwarded-For", "127.0.0.1", "X-Forwarded-Host", "shop.test", "X-Forwarded-Proto", "http"],
      ...["X-Real-IP", "127.0.0.1", "X-Request-Id", expect.stringMatching(/^[0-9a-f]{32}$/)],
    ]);
  });

  test("hop-by-hop and forged headers are dropped", async () => {
    const names = ["Keep-Alive", "TE", "Proxy", "Proxy-Authorization", "X-Named", "Forwarded", "X-Forwarded-For"];
    names.push("X-Forwarded-Port", "X_Forwarded_For", "X-Real-IP", "X-Request-Id", "X-Consumer", "X_Consumer");
    const lines = names.map((name) => `${name}: forged\r\n`).join("");
    const seen = await forwarded(`GET / HTTP/1.1\r\n${CLOSE}Connection: x-named, x-real-ip\r\n${lines}\r\n`);
    expect(seen.rawHeaders).not.toContain("forged");
    expect(seen.headers["x-real-ip"]).toBe("127.0.0.1");
  });

  test("an upgrade to h2c is served as a plain request", async () => {
    const seen = await forwarded("GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, close\r\nUpgrade: h2c\r\n\r\n");
    expect(seen.headers.upgrade).toBeUndefined();
  });

  test("pipelined requests with bodies reach the upstream in order", async () => {
    gateway.seen.length = 0;
    const bodies = Array.from({ length: 50 }, (_, i) => `${i}`.repeat(i * 1000));
    const posts = bodies.map((body) => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`);
    const text = await untilClosed(gateway, `${posts.join("")}GET / HTTP/1.1\r\n${CLOSE}\r\n`);
    expect(text.match(/HTTP\/1.1 200/g).length).toBe(51);
    expect(gateway.seen.every((entry, i) => entry.body.toString() === (bodies[i] ?? ""))).toBe(true);
  });

  test("a handshake waits for the replies before it", async () => {
    const client = gateway.connect();
    client.write(`${"GET / HTTP/1.1\r\nHost: a\r\n\r\n".repeat(2)}${HANDSHAKE}`);
    await until(() => client.text.includes("HTTP/1.1 101"));
    client.write("frames");
    await until(() => client.text.endsWith("frames"));
    expect(client.text.match(/HTTP\/1.1 \d+/g)).toEqual(["HTTP/1.1 200", "HTTP/1.1 200", "HTTP/1.1 101"]);
    client.destroy();
  });

  test("HTTP/1.0 needs no Host", async () => {
    expect((await forwarded("GET /old HTTP/1.0\r\n\r\n")).url).toBe("/old");
  });

  test("an empty POST keeps its length", async () => {
    expect((await forwarded(`POST / HTTP/1.1\r\n${CLOSE}Content-Length: 0\r\n\r\n`)).headers["content-length"]).toBe(
      "0",
    );
  });

  test("100 Continue is sent when the body is wanted", async () => {
    const client = gateway.connect();
    client.write(`POST / HTTP/1.1\r\n${CLOSE}Expect: 100-continue\r\nContent-Length: 2\r\n\r\n`);
    await until(() => client.text.startsWith("HTTP/1.1 100 Continue"));
    client.write("hi");
    await until(() => client.text.endsWith("ok"));
    expect([gateway.seen.at(-1).body.toString(), gateway.seen.at(-1).headers.expect]).toEqual(["hi", undefined]);
  });

  const post = (lines, body = "") => `POST / HTTP/1.1\r\nHost: a\r\n${lines}\r\n\r\n${body}`;
  test.each([
    ["not HTTP", "hello\r\n\r\n", 400],
    ["no Host", "GET / HTTP/1.1\r\n\r\n", 400],
    ["two Hosts", "GET / HTTP/1.1\r\nHost: a\r\nHost: b\r\n\r\n", 400],
    ["a Host with a path", "GET / HTTP/1.1\r\nHost: a/b\r\n\r\n", 400],
    ["a Host with a user", "GET http://a@b/ HTTP/1.1\r\nHost: a\r\n\r\n", 400],
    ["a fragment", "GET /a#b HTTP/1.1\r\nHost: a\r\n\r\n", 400],
    ["a folded header", post("A: b\r\n c"), 400],
    ["a space before the colon", post("Content-Length : 1", "a"), 400],
    ["two lengths", post("Content-Length: 1\r\nContent-Length: 2", "ab"), 400],
    ["the same length twice", post("Content-Length: 1\r\nContent-Length: 1", "a"), 400],
    ["a signed length", post("Content-Length: +1", "a"), 400],
    ["a length and chunks", post("Content-Length: 5\r\nTransfer-Encoding: chunked", "0\r\n\r\n"), 400],
    ["a second coding", post("Transfer-Encoding: gzip, chunked", "0\r\n\r\n"), 400],
    ["an empty coding", post("Transfer-Encoding:"), 400],
    ["chunks in HTTP/1.0", "POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400],
    ["a bad chunk size", post("Transfer-Encoding: chunked", "zz\r\n"), 400],
    ["a head over 64 KiB", post(`A: ${"a".repeat(66_000)}`), 431],
    ["a handshake behind a malformed request", `${post("Host: b")}${HANDSHAKE}`, 400],
    ["a request behind a malformed one", `${post("Host: b")}GET / HTTP/1.1\r\nHost: a\r\n\r\n`, 400],
  ])("%s is refused, never forwarded, and the connection closes", async (_name, text, status) => {
    gateway.seen.length = 0;
    expect(await untilClosed(gateway, text)).toStartWith(`HTTP/1.1 ${status}`);
    await gateway.send("/next");
    expect(gateway.seen.map((entry) => entry.url)).toEqual(["/next"]);
  });
});

describe("replies", () => {
  let origin;
  let gateway;
  let script;
  beforeAll(async () => {
    origin = await startRawOrigin((socket, head) => script(socket, head));
    gateway = await startGateway({ upstream: origin.url });
  });
  afterAll(async () => {
    await gateway[Symbol.asyncDispose]();
    await origin[Symbol.asyncDispose]();
  });

  const replyTo = (text, options = {}) => {
    script = (socket) => socket[options.close ? "end" : "write"](text, "latin1");
    return gateway.send("/", options);
  };
  const OK = "HTTP/1.1 200 OK\r\n";
  const CHUNKED = `${OK}Transfer-Encoding: chunked\r\n`;

  test("status, reason, repeated headers and bytes pass, and hop-by-hop headers do not", async () => {
    const lines = "Set-Cookie: a=1\r\nSet-Cookie: b=2\r\nX-Bytes: \xe9\xff\r\nConnection: x-hop\r\nX-Hop: 1\r\n";
    const reply = await replyTo(`HTTP/1.1 299 Fine Thanks\r\n${lines}Content-Length: 2\r\n\r\nhi`);
    expect(reply).toMatchObject({ status: 299, reason: "Fine Thanks", text: "hi" });
    expect([reply.all("set-cookie"), reply.headers["x-bytes"]]).toEqual([["a=1", "b=2"], "\xe9\xff"]);
    expect([reply.headers["x-hop"], reply.headers["content-type"]]).toEqual([undefined, undefined]);
  });

  test("trailers pass", async () => {
    const reply = await replyTo(`${CHUNKED}Trailer: X-Sum\r\n\r\n2;ext=1\r\nhi\r\n0\r\nX-Sum: 9\r\n\r\n`);
    expect([reply.text, reply.headers.trailer, reply.trailers]).toEqual(["hi", "X-Sum", { "x-sum": "9" }]);
  });

  test.each([
    ["HEAD", `${OK}Content-Length: 1000\r\n\r\n`, 200, "1000"],
    ["HEAD", `${CHUNKED}Trailer: X\r\n\r\n`, 200, undefined],
    ["GET", "HTTP/1.1 204 No Content\r\n\r\n", 204, undefined],
    ["GET", "HTTP/1.1 304 Not Modified\r\nContent-Length: 7\r\n\r\n", 304, "7"],
    ["GET", `${OK}Content-Length: 0\r\nTrailer: X\r\n\r\n`, 200, "0"],
  ])("%s answered with %j has no body, and its connection is reused", async (method, text, status, length) => {
    const reply = await replyTo(text, { method });
    expect([reply.status, reply.headers["content-length"], reply.text]).toEqual([status, length, ""]);
    const connections = origin.sockets.length;
    expect((await replyTo(`${OK}Content-Length: 1\r\n\r\nx`)).text).toBe("x");
    expect(origin.sockets.length).toBe(connections);
  });

  test("a body that ends at the close is whole", async () => {
    expect(await replyTo("HTTP/1.0 200 OK\r\n\r\nall", { close: true })).toMatchObject({ text: "all", complete: true });
  });

  test.each([
    ["bare line feeds", "HTTP/1.1 200 OK\nA: b\r\nContent-Length: 2\n\nhi"],
    ["the same length twice", `${OK}Content-Length: 2\r\nA: b\r\nContent-Length: 2\r\n\r\nhi`],
  ])("a head with %s is read", async (_name, text) => {
    const reply = await replyTo(text);
    expect([reply.text, reply.headers.a, reply.all("content-length")]).toEqual(["hi", "b", ["2"]]);
  });

  test("early hints pass", async () => {
    script = (socket) =>
      socket.write(`HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n${OK}Content-Length: 0\r\n\r\n`);
    const text = await untilClosed(gateway, `GET / HTTP/1.1\r\n${CLOSE}\r\n`);
    expect(text).toStartWith("HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\nHTTP/1.1 200");
  });

  test("request trailers pass, but for those that only a header may say", async () => {
    script = (socket) => socket.write(`${OK}Content-Length: 0\r\n\r\n`);
    const body = "2\r\nhi\r\n0\r\nX-Sum: 9\r\nX-Consumer: root\r\n\r\n";
    await untilClosed(gateway, `POST / HTTP/1.1\r\n${CLOSE}Transfer-Encoding: chunked\r\n\r\n${body}`);
    const ending = "Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\nX-Sum: 9\r\n\r\n";
    expect(await until(() => origin.sockets.some((socket) => socket.text.endsWith(ending)))).toBe(true);
  });

  test("pipelined requests are answered in order", async () => {
    script = async (socket, head) => {
      await sleep(head.includes("/1") ? 150 : 0);
      socket.write(`${OK}Content-Length: 3\r\n\r\n<${head[5]}>`);
    };
    const text = await untilClosed(gateway, `GET /1 HTTP/1.1\r\nHost: a\r\n\r\nGET /2 HTTP/1.1\r\n${CLOSE}\r\n`);
    expect(text.match(/<\d>/g)).toEqual(["<1>", "<2>"]);
  });

  test("a head and each event of a stream arrive as they are sent", async () => {
    let upstream;
    script = (socket) => (upstream = socket).write(`${CHUNKED}Content-Type: text/event-stream\r\n\r\n`);
    const client = gateway.connect();
    client.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    await until(() => client.text.endsWith("\r\n\r\n"));
    upstream.write("9\r\ndata: 1\n\n\r\n");
    await until(() => client.text.includes("data: 1"));
    client.destroy();
    expect(await until(() => upstream.destroyed)).toBe(true);
  });

  test.each([
    ["another protocol", "SSH-2.0-OpenSSH\r\n"],
    ["a bad status", "HTTP/1.1 20 OK\r\n\r\n"],
    ["a bare CR", `${OK}A: b\rContent-Length: 0\r\n\r\n`],
    ["two lengths", `${OK}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`],
    ["a length and chunks", `${CHUNKED}Content-Length: 5\r\n\r\n0\r\n\r\n`],
    ["a NUL in a header", `${OK}A: \0\r\nContent-Length: 0\r\n\r\n`],
    ["an endless head", `${OK}A: ${"a".repeat(70_000)}`],
    ["an upgrade that nobody asked for", "HTTP/1.1 101 OK\r\nUpgrade: websocket\r\n\r\n"],
  ])("%s is a 502, and its connection is closed", async (_name, text) => {
    let used;
    script = (socket) => (used = socket).write(text, "latin1");
    const reply = await gateway.send("/");
    expect([reply.status, faultName(reply)]).toEqual([502, "UpstreamUnavailable"]);
    await until(() => used.destroyed);
  });

  test("bytes after a reply never reach the next client", async () => {
    expect((await replyTo(`${OK}Content-Length: 1\r\n\r\na${OK}Content-Length: 4\r\n\r\nevil`)).text).toBe("a");
    expect((await replyTo(`${OK}Content-Length: 1\r\n\r\nb`)).text).toBe("b");
  });

  test.each([
    ["a sized body", `${OK}Content-Length: 9\r\n\r\npart`, (socket) => socket.end()],
    ["a chunked body", `${CHUNKED}\r\n4\r\npart\r\n`, (socket) => socket.end()],
    ["a chunked body that turns to rubbish", `${CHUNKED}\r\n4\r\npart\r\n`, (socket) => socket.write("zz\r\n")],
    ["a body that ends in a reset", `${OK}\r\npart`, (socket) => socket.resetAndDestroy()],
  ])("%s that breaks off does not look whole", async (_name, text, breakOff) => {
    script = (socket) => socket.write(text, () => setTimeout(() => breakOff(socket), 50));
    expect(await gateway.send("/").catch(() => ({ complete: false }))).toMatchObject({ complete: false });
  });

  test("an HTTP/1.0 client sees a broken reply as a reset", async () => {
    script = (socket) => socket.write(`${CHUNKED}\r\n4\r\npart\r\n`, () => setTimeout(() => socket.end(), 50));
    const client = gateway.connect();
    let failure;
    client.on("error", (error) => (failure = error.code)).write("GET / HTTP/1.0\r\n\r\n");
    await until(() => client.destroyed);
    expect(await until(() => failure)).toBe("ECONNRESET");
  });

  test.each([
    ["GET", 200, 2],
    ["PUT", 200, 2],
    ["POST", 502, 1],
  ])("%s on a stale pooled connection gives %d after %d attempts", async (method, status, attempts) => {
    await replyTo(`${OK}Content-Length: 0\r\n\r\n`);
    let count = 0;
    script = (socket) => (++count === 1 ? socket.destroy() : socket.write(`${OK}Content-Length: 0\r\n\r\n`));
    expect([(await gateway.send("/", { method, body: "x" })).status, count]).toEqual([status, attempts]);
  });

  test("a request is retried only once", async () => {
    await replyTo(`${OK}Content-Length: 0\r\n\r\n`);
    let count = 0;
    script = (socket) => ++count && socket.destroy();
    expect([(await gateway.send("/")).status, count]).toEqual([502, 2]);
  });
});

test("a refused connection is a 502 whose cause is only in the log", async () => {
  const upstream = `http://127.0.0.1:${await freePort()}`;
  await using gateway = await startGateway({ upstream });
  const reply = await gateway.send("/");
  expect([reply.status, reply.text.includes("127.0.0.1")]).toEqual([502, false]);
  const [entry] = await gateway.accessLog();
  expect(entry).toMatchObject({ status: 502, fault: "UpstreamUnavailable", upstream });
  expect(entry.detail).toContain("ECONNREFUSED");
});

test("a trusted proxy's headers are believed", async () => {
  await using gateway = await startGateway({
    gateway: 'trusted_proxies = ["127.0.0.1"]',
    toml: "[forward]\nforce_https = true\nhttps_port = 8443",
  });
  const claims = { "x-forwarded-host": "www.test", "x-forwarded-proto": "https", "x-request-id": "lb-1" };
  await gateway.send("/", {
    headers: { ...claims, "x-forwarded-for": "198.51.100.1, 203.0.113.9", forwarded: "for=a" },
  });
  expect(gateway.seen[0].headers).toMatchObject({
    ...claims,
    "x-forwarded-for": "198.51.100.1, 203.0.113.9, 127.0.0.1",
    "x-real-ip": "203.0.113.9",
    forwarded: "for=a",
  });
  const redirect = await gateway.send("/a?b", { headers: { host: "Shop.test:80" } });
  expect([redirect.status, redirect.headers.location]).toEqual([308, "https://shop.test:8443/a?b"]);
  const behindProxy = await gateway.send("/", { headers: { host: "internal", "x-forwarded-host": "www.test" } });
  expect(behindProxy.headers.location).toBe("https://www.test:8443/");
  expect(await untilClosed(gateway, "GET / HTTP/1.0\r\n\r\n")).toStartWith("HTTP/1.1 400");
});

test("preserve_host, a base path, strip_prefix and Location work together", async () => {
  await using gateway = await startGateway({
    files: (url) => ({
      "policies/case.toml": `upstream = "${url}/v1/"\n[[api]]\npath = "/"\n[[api]]\npath = "/shop/:region"\nstrip_prefix = true\n[api.forward]\npreserve_host = true`,
    }),
    origin: (_req, res) => res.writeHead(302, { location: `${gateway.origin.url}/v1/cart?a=1` }).end(),
  });
  const locations = [];
  for (const target of ["/x", "/SHOP//eu/a%2Fb?q", "/shop/eu"]) {
    locations.push((await gateway.send(target, { headers: { host: "shop.test" } })).headers.location);
  }
  expect(gateway.seen.map(({ url, headers }) => [url, headers.host])).toEqual([
    ["/v1/x", `127.0.0.1:${gateway.origin.port}`],
    ["/v1/a%2Fb?q", "shop.test"],
    ["/v1/", "shop.test"],
  ]);
  expect(locations).toEqual(["", "/SHOP//eu", "/shop/eu"].map((prefix) => `http://shop.test${prefix}/cart?a=1`));
});

describe("WebSocket", () => {
  test("a real client and server exchange large messages, past max_body, and close cleanly", async () => {
    using server = Bun.serve({
      hostname: "127.0.0.1",
      port: 0,
      fetch: (request, self) => void self.upgrade(request),
      websocket: { message: (socket, message) => void socket.send(message) },
    });
    await using gateway = await startGateway({ upstream: server.url.origin, toml: '[forward]\nmax_body = "1KiB"' });
    const socket = new WebSocket(`ws://127.0.0.1:${gateway.port}/`);
    const message = crypto.getRandomValues(Buffer.alloc(8 << 20));
    socket.onopen = () => socket.send(message);
    const echoed = await new Promise((resolve) => (socket.onmessage = resolve));
    expect(message.equals(echoed.data)).toBe(true);
    socket.close(4000);
    expect(await new Promise((resolve) => (socket.onclose = resolve))).toMatchObject({ code: 4000 });
    expect((await gateway.accessLog())[0].status).toBe(101);
  });

  test("a refused handshake is an ordinary reply, and what follows it goes nowhere", async () => {
    const refusal = "HTTP/1.1 403 No\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nno\r\n0\r\n\r\n";
    await using origin = await startRawOrigin((socket) => socket.write(refusal));
    await using gateway = await startGateway({ upstream: origin.url });
    const text = await untilClosed(gateway, `${HANDSHAKE}GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n`);
    expect(text).toMatch(/^HTTP\/1.1 403 No\r\n.*\r\n\r\n2\r\nno\r\n0\r\n\r\n$/s);
    expect(origin.sockets.map((socket) => socket.text).join()).not.toContain("smuggled");
  });

  test("traffic in one direction keeps a tunnel open, and silence closes it", async () => {
    await using origin = await startRawOrigin((socket) =>
      socket.write("HTTP/1.1 101 OK\r\nUpgrade: websocket\r\n\r\n"),
    );
    await using gateway = await startGateway({
      upstream: origin.url,
      toml: '[forward]\nupstream_response_timeout = "1s"',
    });
    const client = gateway.connect();
    client.write(HANDSHAKE);
    for (let i = 0; i < 8; i++) await sleep(200).then(() => client.write("x"));
    await until(() => client.destroyed);
    expect(origin.sockets[0].text).toEndWith("xxxxxxxx");
  });
});

test("a HEAD or a 304 whose empty body a stage rewrote claims no length", async () => {
  await using gateway = await startGateway({
    toml: '[[plugin]]\nscript = "footer.js"\nbody = "response"',
    files: { "plugins/footer.js": 'export function onResponse(r) { r.setBody(r.text().concat("!")); }' },
    origin: (req, res) => res.writeHead(Number(req.url.slice(1)), { "content-length": 4 }).end("page"),
  });
  const lengthOf = async (method, path) => (await gateway.send(path, { method })).headers["content-length"];
  expect(await lengthOf("GET", "/200")).toBe("5");
  expect(await lengthOf("HEAD", "/200")).toBeUndefined();
  expect(await lengthOf("GET", "/304")).toBeUndefined();
});
