// Upstreams that behave as no HTTP library would let them.
import { spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { HOST, sleep, until } from "./http.ts";

/** Calls `onRequest(socket, head)` at each request head. `sockets` lists the connections, each with its `text`. */
export async function startRawOrigin(onRequest, { reads = true } = {}) {
  const sockets = [];
  const server = net.createServer({ pauseOnConnect: !reads, noDelay: true }, (socket) => {
    sockets.push(socket.on("error", () => {}));
    socket.text = "";
    socket.requests = 0;
    if (!reads) return;
    socket.on("data", (chunk) => {
      socket.text += chunk.toString("latin1");
      const heads = socket.text.match(/[A-Z]+ \S+ HTTP\/1\.1\r\n(?:.+\r\n)*\r\n/g) ?? [];
      while (socket.requests < heads.length) onRequest(socket, heads[socket.requests++]);
    });
  });
  await once(server.listen(0, HOST), "listening");
  return {
    sockets,
    url: `http://${HOST}:${server.address().port}`,
    async [Symbol.asyncDispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

/** A loopback listener whose backlog is full, so that a connect to it hangs. */
export async function startFullListener() {
  const script = `const s = require("net").createServer().listen({ host: "${HOST}", port: 0, backlog: 1 }, () => {
    require("fs").writeSync(1, String(s.address().port));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60000);
    process.exit();
  })`;
  const child = spawn("node", ["-e", script]);
  const port = Number((await once(child.stdout, "data"))[0]);
  const fillers = Array.from({ length: 8 }, () => net.connect(port, HOST).on("error", () => {}));
  await sleep(200);
  return {
    url: `http://${HOST}:${port}`,
    async [Symbol.asyncDispose]() {
      for (const socket of fillers) socket.destroy();
      child.kill("SIGKILL");
    },
  };
}

/** Sends bytes on a new connection, and returns all that comes back before the gateway closes it. */
export async function untilClosed(gateway, text) {
  const client = gateway.connect();
  client.write(text, "latin1");
  await until(() => client.destroyed, "the gateway to close the connection");
  return client.text;
}
