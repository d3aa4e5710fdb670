// What a client may do with a connection, and what the listener does when there are too many.
import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { once } from "node:events";
import http2 from "node:http2";
import net from "node:net";
import { faultName, startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, sleep, startOrigin, until } from "../support/http.ts";
import { startRawOrigin, untilClosed } from "../support/raw.ts";

const CLOSE = "Host: a\r\nConnection: close\r\n";
const OK = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const statuses = (text) => text.match(/(?<=HTTP\/1.1 )\d{3}/g)?.map(Number) ?? [];
const metric = async (gateway, name) =>
  Number(
    (await gateway.admin("/metrics")).text
      .split("\n")
      .find((line) => line.startsWith(`${name} `))
      ?.split(" ")[1],
  );

/** Any token may be its method, which is more than an HTTP library allows. */
async function startAnyOrigin(answer) {
  const heads = [];
  const server = net.createServer({ noDelay: true }, (socket) => {
    let text = "";
    socket.on("error", () => {});
    socket.on("data", (chunk) => {
      text += chunk.toString("latin1");
      if (!text.endsWith("\r\n\r\n")) return;
      heads.push(text);
      answer(socket, text.split(" ")[1]);
      text = "";
    });
  });
  await once(server.listen(0, HOST), "listening");
  return { heads, server, url: `http://${HOST}:${server.address().port}` };
}

describe("one connection", () => {
  const held = new Map();
  let origin;
  let gateway;
  beforeAll(async () => {
    origin = await startAnyOrigin((socket, path) =>
      path.startsWith("/held") ? held.set(path, socket) : socket.write(OK),
    );
    const apis = [
      'path = "/"',
      'path = "/café"\nip.deny = "127.0.0.1"',
      'path = "/"\nmethods = ["ERASE"]\nip.deny = "127.0.0.1"',
    ];
    gateway = await startGateway({ upstream: origin.url, toml: apis.map((api) => `[[api]]\n${api}`).join("\n") });
  });
  afterAll(async () => {
    await gateway[Symbol.asyncDispose]();
    origin.server.close();
  });

  const logged = (fits) => until(async () => (await gateway.accessLog(0)).findLast(fits));

  test.each(["REINDEX /", "x!#~ /", "constructor /", "__proto__ /", "GET /th\xc3\xa9?q=\xe4\xff", "GET /%ff/*?%zz"])(
    "%j passes as it is",
    async (start) => {
      expect(await untilClosed(gateway, `${start} HTTP/1.1\r\n${CLOSE}\r\n`)).toEndWith("ok");
      expect(origin.heads.at(-1)).toStartWith(`${start} HTTP/1.1\r\n`);
    },
  );

  test.each([
    ["GET /caf\xc3\xa9", 403],
    ["GET /CAF\xc3\x89/x", 403],
    ["erase /", 403],
    ["post /", 400],
    ["OPTIONS *", 200],
    ["GET *", 400],
    ["OPTIONS nowhere", 400],
    ["CONNECT a:443", 405],
    ["CONNECT /", 405],
  ])("%j gets %d, and is not forwarded", async (start, status) => {
    const before = origin.heads.length;
    expect(statuses(await untilClosed(gateway, `${start} HTTP/1.1\r\n${CLOSE}\r\n`))).toEqual([status]);
    expect(origin.heads.length).toBe(before);
  });

  test("10,000 header lines pass", async () => {
    expect(await untilClosed(gateway, `GET / HTTP/1.1\r\n${CLOSE}${"a: b\r\n".repeat(10_000)}\r\n`)).toEndWith("ok");
    expect(origin.heads.at(-1).match(/^a: b/gm).length).toBe(10_000);
  });

  test("headers that WSGI servers obey are dropped", async () => {
    await untilClosed(gateway, `GET / HTTP/1.1\r\n${CLOSE}SCRIPT_NAME: no\r\npath_info: no\r\nRemote_User: no\r\n\r\n`);
    expect(origin.heads.at(-1)).not.toContain(": no");
  });

  test.each([
    ["no version", "GET /1\r\n", 400, "first line"],
    ["TLS", "\x16\x03\x01", 400, "control character"],
    ["a bare LF", "GET /2 HTTP/1.1\r\nHost: a\n\n", 400, "without a CR"],
    ["HTTP/3", "GET /3 HTTP/3.0\r\n\r\n", 505, "version"],
    ["a long target", `GET /${"a".repeat(70_000)}`, 414, "first line exceeds"],
    ["a large head", `GET /4 HTTP/1.1\r\n${"a: b\r\n".repeat(12_000)}`, 431, "64 KiB"],
    ["an unknown expectation", `GET /5 HTTP/1.1\r\n${CLOSE}Expect: more\r\n\r\n`, 417, "100-continue"],
    [
      "two credentials",
      `GET /6 HTTP/1.1\r\n${CLOSE}Authorization: a\r\nAuthorization: b\r\n\r\n`,
      400,
      "Authorization",
    ],
    ["a long chunk", `POST /7 HTTP/1.1\r\n${CLOSE}Transfer-Encoding: chunked\r\n\r\n1\r\nabc`, 400, "longer than"],
    ["endless empty lines", "\r\n".repeat(100), 400, "first line"],
  ])("%s is a fault, with a body, a log line and a count", async (_name, text, status, cause) => {
    const count = async () =>
      [...(await gateway.admin("/metrics")).text.matchAll(/^sluice_faults_total.*"BadRequest".* (\d+)$/gm)].reduce(
        (sum, [, value]) => sum + Number(value),
        0,
      );
    const before = await count();
    const [head, body] = (await untilClosed(gateway, text)).split("\r\n\r\n");
    expect(statuses(head)).toEqual([status]);
    expect(JSON.parse(body).fault.faultstring).toContain(cause);
    const id = /X-Request-Id: (\w+)/i.exec(head)[1];
    expect(await logged((entry) => entry.id === id)).toMatchObject({ status, fault: "BadRequest" });
    expect(await count()).toBe(before + 1);
  });

  test("an empty line before a request is ignored, and thousands may be pipelined", async () => {
    const text = await untilClosed(
      gateway,
      `${`${get("/café")}\r\n`.replace("é", "%C3%A9").repeat(2000)}GET / HTTP/1.1\r\n${CLOSE}\r\n`,
    );
    expect(statuses(text)).toEqual([...Array(2000).fill(403), 200]);
  });

  test("HTTP/1.0 keeps its connection if it asks to, until a reply has no length", async () => {
    const ask = (path) => `GET ${path} HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n`;
    const text = untilClosed(gateway, ask("/") + ask("/held-old") + ask("/"));
    (await until(() => held.get("/held-old"))).write(
      "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n",
    );
    expect((await text).match(/Connection: \S+/g)).toEqual(["Connection: keep-alive", "Connection: close"]);
    expect(await text).toEndWith("\r\n\r\nx");
  });

  test("a status without a standard reason has none", async () => {
    const text = untilClosed(gateway, `GET /held-odd HTTP/1.1\r\n${CLOSE}\r\n`);
    (await until(() => held.get("/held-odd"))).write("HTTP/1.1 419\r\nContent-Length: 0\r\n\r\n");
    expect(await text).toStartWith("HTTP/1.1 419 \r\n");
  });

  const halfOpen = () => {
    const socket = net.connect({ port: gateway.port, host: HOST, allowHalfOpen: true }).on("error", () => {});
    socket.text = "";
    return socket.on("data", (chunk) => (socket.text += chunk));
  };

  test("a client that half-closes gets every reply, however late", async () => {
    const client = halfOpen().end(get("/held-half") + get("/"));
    await until(() => client.text === "H");
    (await until(() => held.get("/held-half"))).write(OK);
    await until(() => client.readableEnded);
    expect(client.text).toMatch(/^(HTTP\/1.1 200 OK\r\n(.+\r\n)+\r\nok){2}$/);
  });

  test("a client that half-closes in the middle of a stream gets the rest", async () => {
    const client = halfOpen();
    client.write(get("/held-stream"));
    const upstream = await until(() => held.get("/held-stream"));
    upstream.write("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n");
    await until(() => client.text.endsWith("a\r\n"));
    client.end();
    await until(() => client.text.endsWith("0"));
    upstream.write("1\r\nb\r\n0\r\n\r\n");
    await until(() => client.readableEnded);
    expect(client.text).toEndWith("\r\n\r\n1\r\na\r\n01\r\nb\r\n0\r\n\r\n");
  });

  test.each([
    ["before the reply", "", 499],
    ["in a silent stream", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n", 200],
    ["in a silent body with a length", "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nx", 200],
  ])("a client that leaves %s cancels the upstream", async (name, begun, status) => {
    const path = `/held-${name.replaceAll(" ", "-")}`;
    const client = gateway.connect();
    client.write(get(path));
    const upstream = await until(() => held.get(path));
    upstream.write(begun);
    await until(() => begun === "" || /\nx/.test(client.text));
    client.destroy();
    await until(() => upstream.destroyed);
    expect(await logged((entry) => entry.path === path)).toMatchObject({ status, incomplete: true });
  });

  test("the plain port takes HTTP/2 by prior knowledge, with the same refusals", async () => {
    const session = http2.connect(gateway.url);
    const status = async (fields) => (await once(session.request(fields).end().resume(), "response"))[0][":status"];
    const many = Object.fromEntries(Array.from({ length: 1000 }, (_, i) => [`h${i}`, "1"]));
    expect(await status({ ":method": "REINDEX", ...many })).toBe(200);
    expect(await status({ ":path": "/caf%C3%A9" })).toBe(403);
    expect(await status({ ":method": "OPTIONS", ":path": "*" })).toBe(200);
    expect(await status({ ":method": "CONNECT", ":authority": "a:443" })).toBe(405);
    expect(await status({ ":method": "post" })).toBe(400);
    session.destroy();
  });

  test("afterwards nothing is held", async () => {
    await until(async () => (await metric(gateway, "sluice_connections")) === 0);
    expect(await metric(gateway, "sluice_body_memory_bytes")).toBe(0);
  });
});

test.concurrent("nothing of one client's head is in what another's request sends or gets", async () => {
  await using origin = await startRawOrigin((socket) => socket.write(OK));
  await using gateway = await startGateway({ upstream: origin.url });
  const secret = `X-Secret: ${"hush".repeat(5000)}\r\n`;
  gateway.connect().write(`GET / HTTP/1.1\r\nHost: a\r\n${secret}`);
  await untilClosed(gateway, `GET / HTTP/1.1\r\n${CLOSE}${secret}\r\n`);
  for (const socket of origin.sockets) socket.text = socket.text.replaceAll("hush", "");
  const replies = [
    await untilClosed(gateway, `GET / HTTP/1.1\r\n${CLOSE}X-Secret:\r\n\r\n`),
    await untilClosed(gateway, "GET /\0"),
  ];
  expect(replies.flatMap(statuses)).toEqual([200, 400]);
  expect([...replies, ...origin.sockets.map(({ text }) => text)].join()).not.toContain("hush");
});

test.concurrent("a head that is late gets a 408", async () => {
  await using gateway = await startGateway({ gateway: 'header_timeout = "300ms"' });
  expect(await untilClosed(gateway, "")).toBe("");
  expect(statuses(await untilClosed(gateway, "GET /late HTTP/1.1\r\nHo"))).toEqual([408]);
  expect((await gateway.accessLog())[0]).toMatchObject({ path: "/late", fault: "ClientTimeout" });
});

test.concurrent("past max_connections idle connections close first, and then new ones get a 503", async () => {
  const waiting = [];
  await using gateway = await startGateway({
    gateway: "max_connections = 3",
    origin: (req, res) => (req.url === "/held" ? waiting.push(res) : res.end("ok")),
  });
  const open = async (path) => {
    const client = gateway.connect();
    const count = waiting.length;
    client.write(get(path));
    await until(() => client.text.endsWith("ok") || waiting.length > count);
    return client;
  };
  const [oldest, idle, busy] = [await open("/"), await open("/"), await open("/held")];
  await open("/held");
  await until(() => oldest.destroyed);
  expect(idle.destroyed).toBe(false);
  await open("/held");

  const refused = await gateway.send("/");
  expect([refused.status, faultName(refused), refused.headers["retry-after"]]).toEqual([503, "GatewayBusy", "1"]);
  const crowd = await Promise.all(Array.from({ length: 400 }, () => untilClosed(gateway, get("/"))));
  expect(new Set(crowd.map((text) => statuses(text)[0]))).toEqual(new Set([503]));
  expect(await metric(gateway, 'sluice_busy_total{bound="max_connections"}')).toBe(401);
  expect((await gateway.admin("/healthz")).status).toBe(200);

  writeFiles(gateway.dir, { "policies/gateway.toml": "[gateway]\nmax_connections = 4" });
  await until(async () => (await gateway.send("/")).status === 200);
  for (const res of waiting) res.end("ok");
  await until(() => busy.text.endsWith("ok"));
});

test.concurrent("connections that never send a head give way to those that do", async () => {
  await using gateway = await startGateway({ gateway: "max_connections = 2" });
  const silent = [];
  for (let round = 0; round < 4; round++) {
    for (let i = 0; i < 100; i++) silent.push(gateway.connect());
    for (const client of silent.slice(-50)) client.write("GET / HT");
    await sleep(200);
    expect((await gateway.send("/")).status).toBe(200);
  }
  await until(() => silent.filter(({ destroyed }) => !destroyed).length <= 2 + 256);
  for (const client of silent) client.destroy();
});

test.concurrent("large heads that never end are bounded in total, and ordinary requests still pass", async () => {
  await using gateway = await startGateway({ gateway: 'body_memory = "4MiB"' });
  const clients = Array.from({ length: 100 }, () => gateway.connect());
  for (const client of clients) client.write(`GET / HTTP/1.1\r\nA: ${"a".repeat(60_000)}`);
  await until(() => clients.filter(({ text }) => text.includes("GatewayBusy")).length > 30);
  expect(await metric(gateway, "sluice_body_memory_bytes")).toBeLessThanOrEqual(4 << 20);
  expect((await gateway.send("/")).status).toBe(200);
  for (const client of clients) client.destroy();
});

test.concurrent("HTTP/2 uploads to a stalled upstream wait within body_memory", async () => {
  await using origin = await startRawOrigin(() => {}, { reads: false });
  const toml = "[forward]\nrequest_buffering = false\nmax_body = 0";
  await using gateway = await startGateway({ upstream: origin.url, gateway: 'body_memory = "8MiB"', toml });
  const session = http2.connect(gateway.url, { maxSessionMemory: 1000 }).on("error", () => {});
  await once(session, "remoteSettings");
  expect(session.remoteSettings.initialWindowSize).toBe(4 << 20);
  const body = Buffer.alloc(20 << 20);
  for (let i = 0; i < 10; i++)
    session
      .request({ ":method": "POST" })
      .on("error", () => {})
      .end(body);
  const used = () => metric(gateway, "sluice_body_memory_bytes");
  await until(async () => (await used()) > 4 << 20);
  await sleep(500);
  expect(await used()).toBeLessThan(10 << 20);
  session.destroy();
  for (const socket of origin.sockets) socket.destroy();
  await until(async () => (await used()) === 0);
});

describe.concurrent("HTTP/2 uploads that nothing takes", () => {
  const body = crypto.getRandomValues(Buffer.alloc(16 << 20));

  /** Its origin reads no upload until `release`. */
  async function stall(memory, uploads) {
    const release = Promise.withResolvers();
    const origin = await startOrigin();
    origin.server.removeAllListeners("request").on("request", async (req, res) => {
      if (req.method === "GET") return res.end(body);
      await release.promise;
      res.end(`${body.equals(Buffer.concat(await req.toArray().catch(() => [])))}`);
    });
    const toml = "[forward]\nrequest_buffering = false\nmax_body = 0";
    const gateway = await startGateway({ upstream: origin.url, gateway: `body_memory = "${memory}"`, toml });
    const session = http2.connect(gateway.url, { maxSessionMemory: 1000 }).on("error", () => {});
    const send = async (method) => {
      const stream = session.request({ ":method": method }, { endStream: false });
      stream.end(method === "POST" ? body : undefined).on("error", () => {});
      const chunks = [];
      await new Promise((ended) => stream.on("data", (chunk) => chunks.push(chunk)).on("end", ended));
      return Buffer.concat(chunks);
    };
    await once(session, "remoteSettings");
    const replies = Array.from({ length: uploads }, async () => `${await send("POST")}`);
    return {
      session,
      send,
      replies,
      release: release.resolve,
      async [Symbol.asyncDispose]() {
        session.destroy();
        await gateway[Symbol.asyncDispose]();
        await origin[Symbol.asyncDispose]();
      },
    };
  }

  test("narrow their windows, hold up no download, and finish whole", async () => {
    await using run = await stall("128MiB", 4);
    await until(() => run.session.remoteSettings.initialWindowSize === 65_535);
    expect(body.equals(await run.send("GET"))).toBe(true);
    run.release();
    expect(await Promise.all(run.replies)).toEqual(Array(4).fill("true"));
    await until(() => run.session.remoteSettings.initialWindowSize === 4 << 20);
  });

  test("are refused rather than left to block their connection, when memory has run out", async () => {
    await using run = await stall("2MiB", 20);
    expect(await Promise.race(run.replies)).toContain("GatewayBusy");
    expect(body.equals(await run.send("GET"))).toBe(true);
  });
});

test.concurrent.each([1, 2])("IPv4 and IPv6 share a port, with %d workers", async (workers) => {
  const { makeCertificate } = await import("../support/certificates.ts");
  const { cert, key } = makeCertificate("DNS:a.test");
  const port = await freePort();
  await using _ = await startGateway({
    workers,
    gateway: `[gateway.tls]\nlisten = ["0.0.0.0:${port}", "[::]:${port}"]\ncertificates = [{ cert = "a.pem", key = "a.key" }]`,
    files: { "policies/a.pem": cert, "policies/a.key": key },
  });
  for (const host of [HOST, "[::1]"]) {
    expect(await (await fetch(`https://${host}:${port}/`, { tls: { rejectUnauthorized: false } })).text()).toBe("ok");
  }
});
