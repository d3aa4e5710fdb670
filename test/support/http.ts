// Clients and origins on loopback.
import { once } from "node:events";
import http from "node:http";
import net from "node:net";

export const HOST = "127.0.0.1";
export const sleep = Bun.sleep;

/** Waits for `condition` to give something truthy, and returns that. */
export async function until(condition, what = String(condition), ms = 20_000) {
  const deadline = performance.now() + ms;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(10);
  }
}

// Ports come from below the range that the system hands to outgoing connections, so none is taken before its use.
// Test files that run side by side each have a part of that range.
const PORTS_A_WORKER = 2500;
const firstPort = 10_000 + (Number(process.env.BUN_TEST_WORKER_ID ?? 0) % 8) * PORTS_A_WORKER;
let turn = Math.floor(Math.random() * PORTS_A_WORKER);

export async function freePort() {
  for (;;) {
    const port = firstPort + (turn++ % PORTS_A_WORKER);
    const server = net.createServer().listen(port, HOST);
    if (await once(server, "listening").catch(() => false)) {
      await new Promise((done) => server.close(done));
      return port;
    }
  }
}

/** One request on a new connection. `all(name)` lists a header's lines; `complete` is false if the reply was cut. */
export function request(port, target, { method = "GET", headers = {}, body, agent = false, localAddress } = {}) {
  return new Promise((resolve, reject) => {
    const unsized = body === undefined || headers["transfer-encoding"];
    const sized = unsized ? headers : { "content-length": Buffer.byteLength(body), ...headers };
    const options = { host: HOST, port, path: target, method, headers: sized, agent, localAddress };
    const outgoing = http.request(options, (reply) => {
      const chunks = [];
      reply.on("data", (chunk) => chunks.push(chunk)).on("error", () => {});
      reply.on("close", () => {
        const bytes = Buffer.concat(chunks);
        const { statusCode: status, statusMessage: reason, headers, rawHeaders, trailers, complete } = reply;
        const all = (name) => reply.headersDistinct[name] ?? [];
        resolve({ status, reason, headers, rawHeaders, trailers, complete, all, bytes, text: bytes.toString() });
      });
    });
    outgoing.on("error", reject).end(body);
  });
}

/** A raw connection whose received bytes gather in `text`. */
export function connect(port) {
  const socket = net.connect(port, HOST).on("error", () => {});
  socket.text = "";
  return socket.on("data", (chunk) => (socket.text += chunk.toString("latin1")));
}

/**
 * An origin that records each request in `seen`, then calls `handler(req, res, entry)` once the body is in; by default
 * it answers "ok". An upgrade gets a 101 and then an echo.
 */
export async function startOrigin(handler = (_req, res) => res.end("ok"), port = 0) {
  const seen = [];
  const sockets = new Set();
  const record = ({ method, url, headers, rawHeaders }) => {
    const entry = { method, url, headers, rawHeaders, body: Buffer.alloc(0), at: performance.now(), closed: false };
    seen.push(entry);
    return entry;
  };
  const server = http.createServer({ maxHeaderSize: 1 << 18, keepAliveTimeout: 0 }, (req, res) => {
    const entry = record(req);
    res.on("close", () => (entry.closed = true));
    req.on("data", (chunk) => (entry.body = Buffer.concat([entry.body, chunk]))).on("error", () => {});
    req.on("end", () => handler(req, res, entry));
  });
  server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  server.on("upgrade", (req, socket) => {
    record(req);
    socket.write("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
    socket.on("error", () => {}).pipe(socket);
  });
  await once(server.listen(port, HOST, 2048), "listening");
  const bound = server.address().port;
  return {
    server,
    seen,
    port: bound,
    url: `http://${HOST}:${bound}`,
    async [Symbol.asyncDispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
