import { describe, expect, test } from "bun:test";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { faultName, startGateway } from "../support/gateway.ts";
import { HOST, sleep, startOrigin, until } from "../support/http.ts";
import { startFullListener, startRawOrigin, untilClosed } from "../support/raw.ts";

const forward = (...lines) => `[forward]\n${lines.join("\n")}`;
const post = (length) => `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${length}\r\n\r\n`;
const GET = "GET / HTTP/1.1\r\nHost: a\r\n\r\n";
/** More than the sockets' own buffers hold. */
const LARGE = crypto.getRandomValues(Buffer.alloc(48 << 20));

/** Reads a socket a few megabytes at a time, with pauses. Returns a function that gives the count so far. */
function readSlowly(socket) {
  let total = 0;
  let nextPause = 0;
  socket.on("data", (chunk) => {
    total += chunk.length;
    if (total < nextPause) return;
    nextPause = total + (5 << 20);
    socket.pause();
    setTimeout(() => socket.resume(), 250);
  });
  return () => total;
}

describe.each([true, false])("request_buffering = %p", (buffering) => {
  const settings = (...lines) => forward(`request_buffering = ${buffering}`, ...lines);

  test(`the upstream is contacted ${buffering ? "after the last byte" : "at the first byte"}`, async () => {
    await using gateway = await startGateway({ toml: settings() });
    const client = gateway.connect();
    client.write(`${post(6)}abc`);
    await (buffering ? sleep(300) : until(() => gateway.seen[0]?.body.length === 3));
    expect(gateway.seen.length).toBe(buffering ? 0 : 1);
    client.write("def");
    await until(() => client.text.endsWith("ok"));
    expect(gateway.seen[0].body.toString()).toBe("abcdef");
  });

  test.each([0, 1, 128 << 10, (128 << 10) + 1, 3 << 20])("%d bytes arrive whole, sized and chunked", async (size) => {
    await using gateway = await startGateway({ toml: settings() });
    const body = LARGE.subarray(0, size);
    for (const headers of [{}, { "transfer-encoding": "chunked" }])
      await gateway.send("/", { method: "PUT", headers, body });
    expect(gateway.seen.map((entry) => entry.body.equals(body))).toEqual([true, true]);
  });

  test("max_body refuses one byte more, however it is framed, and the upstream never has it whole", async () => {
    let whole = 0;
    await using gateway = await startGateway({
      toml: settings("max_body = 1024"),
      origin: (_req, res) => res.end(`${++whole}`),
    });
    const statuses = [];
    for (const size of [1024, 1025]) {
      for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
        statuses.push((await gateway.send("/", { method: "POST", headers, body: "x".repeat(size) })).status);
      }
    }
    expect([statuses, whole]).toEqual([[200, 200, 413, 413], 2]);
    const refused = await untilClosed(gateway, post("5000\r\nExpect: 100-continue"));
    expect(refused).toMatch(/^HTTP\/1.1 413.*gateway.BodyTooLarge/s);
  });

  test("client_request_timeout measures gaps", async () => {
    await using gateway = await startGateway({ toml: settings('client_request_timeout = "1s"') });
    const steady = gateway.connect();
    steady.write(post(6));
    const stalled = untilClosed(gateway, `${post(6)}abc`);
    for (let i = 0; i < 6; i++) await sleep(250).then(() => steady.write("x"));
    await until(() => steady.text !== "");
    expect(steady.text).toStartWith("HTTP/1.1 200");
    expect(await stalled).toMatch(/^HTTP\/1.1 408.*gateway.ClientTimeout/s);
  });

  test("upstream_request_timeout fires when the upstream accepts nothing", async () => {
    await using origin = await startRawOrigin(() => {}, { reads: false });
    const toml = settings('upstream_request_timeout = "300ms"');
    await using gateway = await startGateway({ upstream: origin.url, toml });
    const client = gateway.connect();
    client.write(Buffer.concat([Buffer.from(post(LARGE.length)), LARGE]));
    await until(() => client.text.includes("UpstreamTimeout"));
    expect(client.text).toStartWith("HTTP/1.1 504");
    expect((await gateway.accessLog())[0].detail).toContain("upstream_request_timeout");
  });

  test("no timeout fires for an upstream that reads slowly", async () => {
    const server = net.createServer(async (socket) => {
      const total = readSlowly(socket.on("error", () => {}));
      await until(() => total() > LARGE.length);
      socket.end("HTTP/1.1 204 Done\r\n\r\n");
    });
    await once(server.listen(0, HOST), "listening");
    const toml = settings('upstream_request_timeout = "1500ms"', 'client_request_timeout = "1500ms"');
    await using gateway = await startGateway({ upstream: `http://${HOST}:${server.address().port}`, toml });
    expect((await gateway.send("/", { method: "POST", body: LARGE })).status).toBe(204);
    server.close();
  });

  test("a queued body arrives whole, unless its client has left", async () => {
    await using gateway = await startGateway({ toml: `${settings()}\n[load]\nrate = "1/s"\nmax_delay = "10s"` });
    const body = LARGE.subarray(0, 2 << 20);
    await gateway.send("/first");
    const leaving = gateway.connect();
    leaving.write(Buffer.concat([Buffer.from(post(body.length)), body]), () => leaving.destroy());
    await until(() => leaving.destroyed);
    const slow = gateway.connect();
    slow.write(Buffer.concat([Buffer.from(post(body.length).replace("/", "/slow")), body.subarray(0, 1 << 20)]));
    await gateway.send("/chunked", { method: "POST", headers: { "transfer-encoding": "chunked" }, body });
    slow.write(body.subarray(1 << 20));
    await until(() => slow.text.endsWith("ok"));
    const arrived = Object.fromEntries(gateway.seen.map((entry) => [entry.url, entry.body.equals(body)]));
    expect(arrived).toEqual({ "/first": false, "/chunked": true, "/slow": true });
  });

  test("a client that leaves in the middle of its body is logged, and the upstream never has it whole", async () => {
    let whole = false;
    await using gateway = await startGateway({ toml: settings(), origin: () => (whole = true) });
    const client = gateway.connect();
    client.write("POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n3\r\nabc\r\n");
    await sleep(200);
    client.destroy();
    expect((await gateway.accessLog())[0].status).toBe(499);
    await until(() => gateway.seen.every((entry) => entry.closed));
    expect(whole).toBe(false);
  });
});

test.each(["keep-alive", "close"])("a %s client that is still uploading gets its 413", async (connection) => {
  await using gateway = await startGateway({ toml: forward("max_body = 1024") });
  const client = gateway.connect().pause();
  const failure = await new Promise((done) => {
    client.write(Buffer.concat([Buffer.from(post(`${LARGE.length}\r\nConnection: ${connection}`)), LARGE]), done);
  });
  expect(failure).toBeFalsy();
  client.resume();
  expect(await until(() => client.text)).toStartWith("HTTP/1.1 413");
});

test("a dry run of max_body logs the refusal and forwards the body", async () => {
  await using gateway = await startGateway({ toml: forward("max_body = 4", "dry_run = true") });
  for (const headers of [{}, { "transfer-encoding": "chunked" }])
    await gateway.send("/", { method: "POST", headers, body: "12345" });
  expect(gateway.seen.map((entry) => entry.body.toString())).toEqual(["12345", "12345"]);
  const findings = (await gateway.accessLog(2)).map((entry) => entry.findings.map(({ fault }) => fault));
  expect(findings).toEqual([["BodyTooLarge"], ["BodyTooLarge"]]);
});

test.each([
  ["by default", "", {}, true],
  ["with response_buffering = false", forward("response_buffering = false"), {}, false],
  ["with X-Accel-Buffering: no", "", { "x-accel-buffering": "no" }, false],
  ["for an event stream", "", { "content-type": "text/event-stream" }, false],
])("reading ahead of a slow client %s", async (_name, toml, headers, readsAhead) => {
  await using gateway = await startGateway({ toml, origin: (_req, res) => res.writeHead(200, headers).end(LARGE) });
  const client = net.connect(gateway.port, HOST).pause();
  client.write("GET / HTTP/1.0\r\n\r\n");
  await (readsAhead ? until(() => gateway.seen[0]?.closed) : sleep(700));
  expect(gateway.seen[0].closed).toBe(readsAhead);
  const received = Buffer.concat(await client.toArray());
  expect(received.subarray(received.indexOf("\r\n\r\n") + 4).equals(LARGE)).toBe(true);
});

test.each([true, false])("client_response_timeout measures gaps, with response_buffering = %p", async (buffering) => {
  await using gateway = await startGateway({
    toml: forward(`response_buffering = ${buffering}`, 'client_response_timeout = "1500ms"'),
    origin: (_req, res) => res.end(LARGE),
  });
  const stalled = gateway.connect().pause();
  stalled.write(GET.replace("/", "/stalled"));
  const steady = net.connect(gateway.port, HOST);
  readSlowly(steady);
  steady.write(GET.replace("/", "/steady"));
  const log = Object.fromEntries((await gateway.accessLog(2)).map((entry) => [entry.path, entry]));
  expect(log["/stalled"]).toMatchObject({ fault: "ClientTimeout", incomplete: true });
  expect([log["/steady"].bytes_out, log["/steady"].incomplete]).toEqual([LARGE.length, undefined]);
  await until(() => stalled.resume().destroyed);
  expect(stalled.text.length).toBeLessThan(LARGE.length);
  steady.destroy();
});

test("connect_timeout fires for a full backlog, and not for a slow reply", async () => {
  await using full = await startFullListener();
  await using gateway = await startGateway({
    toml: `${forward('connect_timeout = "500ms"')}\n[[api]]\npath = "/"\n[[api]]\npath = "/full"\nupstream = "${full.url}"`,
    origin: (_req, res) => setTimeout(() => res.end("late"), 900),
  });
  const [hung, slow] = await Promise.all([gateway.send("/full"), gateway.send("/")]);
  expect([hung.status, faultName(hung), slow.text]).toEqual([504, "UpstreamTimeout", "late"]);
  expect((await gateway.accessLog(2)).find((entry) => entry.fault).detail).toContain("connect_timeout");
});

test.skipIf(process.platform !== "linux")(
  "a silent upstream does not use up descriptors, and is used once it is back",
  async () => {
    const full = await startFullListener();
    await using gateway = await startGateway({ upstream: full.url, toml: forward('connect_timeout = "200ms"') });
    const descriptors = () => fs.readdirSync(`/proc/${gateway.child.pid}/fd`).length;
    await gateway.send("/");
    const before = descriptors();
    const replies = await Promise.all(Array.from({ length: 100 }, () => gateway.send("/")));
    expect(new Set(replies.map(({ status }) => status))).toEqual(new Set([504]));
    await until(() => descriptors() <= before + 2);
    await full[Symbol.asyncDispose]();
    await using _back = await until(() => startOrigin(undefined, Number(new URL(full.url).port)).catch(() => false));
    await until(async () => (await gateway.send("/")).text === "ok");
  },
);

test.each([true, false])(
  "an upstream's early refusal reaches an uploading client, with request_buffering = %p",
  async (on) => {
    await using origin = await startRawOrigin((socket) =>
      socket.pause().write("HTTP/1.1 401 No\r\nContent-Length: 0\r\n\r\n"),
    );
    await using gateway = await startGateway({ upstream: origin.url, toml: forward(`request_buffering = ${on}`) });
    for (let i = 0; i < 2; i++) expect((await gateway.send("/", { method: "POST", body: LARGE })).status).toBe(401);
    expect(origin.sockets.length).toBe(2);
  },
);

test("upstream_response_timeout measures gaps: a 504 before the reply, a cut after", async () => {
  await using gateway = await startGateway({
    toml: forward('upstream_response_timeout = "1s"'),
    async origin(req, res) {
      if (req.url === "/silent") return;
      for (let i = 0; i < 6; i++) await sleep(250).then(() => res.write("x"));
      if (req.url === "/steady") res.end();
    },
  });
  const [silent, steady, stalls] = await Promise.all(
    ["/silent", "/steady", "/stalls"].map((path) => gateway.send(path)),
  );
  expect([silent.status, faultName(silent)]).toEqual([504, "UpstreamTimeout"]);
  expect([steady.text, steady.complete, stalls.text, stalls.complete]).toEqual(["xxxxxx", true, "xxxxxx", false]);
});

test("header_timeout bounds a whole head, and not a slow reply or an idle connection", async () => {
  await using gateway = await startGateway({
    gateway: 'header_timeout = "500ms"',
    origin: (_req, res) => setTimeout(() => res.end("late"), 800),
  });
  const [trickling, silent, patient] = [gateway.connect(), gateway.connect(), gateway.connect()];
  patient.write(GET);
  trickling.write("GET / HTTP/1.1\r\nA: ");
  await until(() => trickling.destroyed || void trickling.write("a"));
  await until(() => silent.destroyed && patient.text.endsWith("late"));
  await sleep(800);
  expect([patient.destroyed, gateway.seen.length]).toEqual([false, 1]);
});

test("a client that leaves cancels the upstream's request", async () => {
  await using gateway = await startGateway({ origin() {} });
  const client = gateway.connect();
  client.write(GET);
  await until(() => gateway.seen.length === 1);
  client.destroy();
  await until(() => gateway.seen[0].closed);
  expect((await gateway.accessLog())[0]).toMatchObject({ status: 499, incomplete: true });
});

test("without room to spill, only a large upload fails, and a large reply is paced by its client", async () => {
  await using gateway = await startGateway({
    env: { TMPDIR: "/nonexistent" },
    origin: (req, res) => res.end(req.url === "/large" ? LARGE : "ok"),
  });
  const upload = await gateway.send("/", { method: "POST", body: LARGE.subarray(0, 200_000) });
  expect([upload.status, faultName(upload), gateway.seen.length]).toEqual([500, "InternalError", 0]);
  expect((await gateway.accessLog())[0].detail).toContain("cannot write a spill file");
  expect((await gateway.send("/", { method: "POST", body: "small" })).text).toBe("ok");
  const client = net.connect(gateway.port, HOST).pause();
  client.write("GET /large HTTP/1.0\r\n\r\n");
  await sleep(500);
  expect(
    Buffer.concat(await client.toArray())
      .subarray(-LARGE.length)
      .equals(LARGE),
  ).toBe(true);
});

test("a client that reads only after its upload gets a large reply that came before the upload's end", async () => {
  await using origin = await startRawOrigin(undefined, { reads: false });
  await using gateway = await startGateway({ upstream: origin.url, toml: forward("request_buffering = false") });
  const client = net.connect(gateway.port, HOST).pause();
  let uploaded = false;
  client.on("error", () => {}).write(post(LARGE.length));
  client.write(LARGE, () => (uploaded = true));
  const upstream = await until(() => origin.sockets[0]);
  await sleep(300);
  upstream.write(`HTTP/1.1 200 OK\r\nContent-Length: ${LARGE.length}\r\n\r\n`);
  upstream.write(LARGE);
  await until(() => uploaded);
  client.resume();
  const [entry] = await gateway.accessLog();
  client.destroy();
  expect([entry.status, entry.bytes_out, entry.incomplete]).toEqual([200, LARGE.length, undefined]);
});

test("a WebSocket that is cut at drain_timeout is logged", async () => {
  await using gateway = await startGateway({ gateway: 'drain_timeout = "300ms"' });
  const client = gateway.connect();
  client.write("GET /ws HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
  await until(() => client.text.startsWith("HTTP/1.1 101"));
  gateway.child.kill("SIGTERM");
  expect((await gateway.exited)[0]).toBe(0);
  expect(await gateway.accessLog()).toMatchObject([{ path: "/ws", status: 101, incomplete: true }]);
});
