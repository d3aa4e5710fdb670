import { describe, expect, test } from "bun:test";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import http2 from "node:http2";
import path from "node:path";
import tls from "node:tls";
import { makeCertificate } from "../support/certificates.ts";
import { faultName, startGateway } from "../support/gateway.ts";
import { freePort, HOST, sleep, startOrigin, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

const LARGE = crypto.getRandomValues(Buffer.alloc(8 << 20));

async function startTlsGateway({ gateway: keys = "", ...options } = {}) {
  const [shop, api] = [makeCertificate("DNS:shop.test", `IP:${HOST}`), makeCertificate("DNS:*.api.test")];
  const tlsPort = await freePort();
  const certificates = '[{ cert = "shop.pem", key = "shop.key" }, { cert = "api.pem", key = "api.key" }]';
  const gateway = await startGateway({
    ...options,
    gateway: `${keys}\n[gateway.tls]\nlisten = "${HOST}:${tlsPort}"\ncertificates = ${certificates}`,
    files: {
      "policies/shop.pem": shop.cert,
      "policies/shop.key": shop.key,
      "policies/api.pem": api.cert,
      "policies/api.key": api.key,
    },
  });
  let session;
  const h2 = () => (session ??= http2.connect(`https://${HOST}:${tlsPort}`, { ca: shop.cert }).on("error", () => {}));
  const open = (fields, streamOptions) =>
    h2()
      .request({ ":authority": "shop.test", ...fields }, streamOptions)
      .on("error", () => {});
  const connectTls = (more) =>
    tls.connect({ host: HOST, port: tlsPort, rejectUnauthorized: false, ...more }).on("error", () => {});
  const sendH2 = (fields, body) => read(open(fields, { endStream: false }).end(body));
  return { ...gateway, tlsPort, shop, api, h2, open, connectTls, sendH2 };
}

function read(stream) {
  const reply = { chunks: [] };
  stream.on("response", (headers) => Object.assign(reply, { headers, status: headers[":status"] }));
  stream.on("trailers", (trailers) => (reply.trailers = trailers)).on("data", (chunk) => reply.chunks.push(chunk));
  return new Promise((resolve) => {
    stream.on("close", () => {
      const bytes = Buffer.concat(reply.chunks);
      resolve({ ...reply, bytes, text: bytes.toString(), reset: stream.rstCode !== 0 });
    });
  });
}

describe.skipIf(!findTool("openssl"))("TLS", () => {
  test("the certificate is chosen by SNI, and the first is the default", async () => {
    await using gateway = await startTlsGateway();
    const expected = { "shop.test": "shop", "EU.api.test": "api", "a.b.api.test": "shop", "": "shop" };
    for (const [servername, name] of Object.entries(expected)) {
      const socket = gateway.connectTls({ servername });
      await once(socket, "secureConnect");
      expect(socket.getPeerCertificate().fingerprint256).toBe(new X509Certificate(gateway[name].cert).fingerprint256);
      socket.destroy();
    }
  });

  test("HTTP/1.1 carries requests and WebSockets, and refuses ambiguous framing", async () => {
    await using gateway = await startTlsGateway({ toml: "[forward]\nforce_https = true" });
    const socket = gateway.connectTls({ ALPNProtocols: ["http/1.1"] });
    let text = "";
    socket.on("data", (chunk) => (text += chunk)).write("POST /a HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi");
    await until(() => text.endsWith("ok"));
    socket.write("GET /ws HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
    await until(() => text.includes("HTTP/1.1 101"));
    socket.write("frames");
    await until(() => text.endsWith("frames"));
    socket.destroy();
    const bad = gateway.connectTls();
    bad.write("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n");
    expect(Buffer.concat(await bad.toArray()).toString()).toStartWith("HTTP/1.1 400");
    expect(gateway.seen.map(({ url, headers }) => `${url} ${headers["x-forwarded-proto"]}`)).toEqual([
      "/a https",
      "/ws https",
    ]);
  });

  test("a WebSocket client that has finished sending still gets the upstream's last bytes", async () => {
    await using origin = await startOrigin();
    origin.server.removeAllListeners("upgrade").on("upgrade", (_req, socket) => {
      socket.write("HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
      socket.on("error", () => {}).on("end", () => setTimeout(() => socket.end("goodbye"), 100));
      socket.resume();
    });
    await using gateway = await startTlsGateway({ upstream: origin.url });
    const socket = gateway.connectTls({ allowHalfOpen: true });
    let text = "";
    socket.on("data", (chunk) => (text += chunk));
    socket.write("GET / HTTP/1.1\r\nHost: a\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n\r\n");
    await until(() => text.includes("HTTP/1.1 101"));
    await once(socket.end("frames"), "end");
    expect(text).toEndWith("goodbye");
  });

  test.skipIf(!findTool("curl"))("curl uploads and downloads over both protocols", async () => {
    await using gateway = await startTlsGateway({ origin: (_req, res, { body }) => res.end(body) });
    await Bun.write(path.join(gateway.dir, "large"), LARGE);
    for (const [flag, version] of [
      ["--http1.1", "1.1"],
      ["--http2", "2"],
    ]) {
      const url = `https://${HOST}:${gateway.tlsPort}/`;
      const curl = Bun.$`curl -sS --noproxy "*" ${flag} --cacert policies/shop.pem -T large -o back -w "%{http_version}" ${url}`;
      expect(await curl.cwd(gateway.dir).text()).toBe(version);
      expect(LARGE.equals(await Bun.file(path.join(gateway.dir, "back")).bytes())).toBe(true);
    }
  });

  test.skipIf(!findTool("h2load"))("h2load gets every reply, from two workers", async () => {
    await using gateway = await startTlsGateway({ workers: 2 });
    const report = await Bun.$`h2load -n 2000 -c 4 -m 32 https://${HOST}:${gateway.tlsPort}/`.text();
    expect(report).toContain("Application protocol: h2");
    expect(report).toContain("2000 succeeded, 0 failed, 0 errored");
    expect(report).toContain("status codes: 2000 2xx");
  });

  describe("HTTP/2", () => {
    test("messages pass both ways with their repeated headers, cookies, bytes and trailers", async () => {
      await using gateway = await startTlsGateway({
        origin(_req, res, { body }) {
          res.writeHead(201, ["Set-Cookie", "a=1", "Set-Cookie", "b=2", "ETag", "1", "ETag", "2", "X-Bytes", "\xe9"]);
          res.addTrailers({ "x-sum": "9" });
          res.end(body);
        },
      });
      const fields = { ":method": "POST", ":path": "/a%2Fb?c='d'", cookie: ["a=1", "b=2"], "x-bytes": "\xe9" };
      const reply = await gateway.sendH2(fields, LARGE);
      expect(reply).toMatchObject({ status: 201, reset: false, trailers: { "x-sum": "9" } });
      expect(reply.headers).toMatchObject({ "set-cookie": ["a=1", "b=2"], "x-bytes": "\xe9" });
      expect(reply.bytes.equals(LARGE)).toBe(true);
      const headers = { cookie: "a=1; b=2", "x-forwarded-host": "shop.test", "x-bytes": "\xe9" };
      expect(gateway.seen[0]).toMatchObject({ url: "/a%2Fb?c='d'", headers });
      expect((await gateway.accessLog())[0].incomplete).toBeUndefined();
    });

    test("a request's trailers pass although a stage has made its body wait", async () => {
      const origin = (req, res) => res.end(req.trailers["x-sum"]);
      await using gateway = await startTlsGateway({ origin, toml: '[ip]\nrate = "5/s"\nburst = 5' });
      const sums = ["1", "2"].map((sum) => {
        const stream = gateway.open({ ":method": "POST" }, { waitForTrailers: true });
        return read(stream.on("wantTrailers", () => stream.sendTrailers({ "x-sum": sum })).end("body"));
      });
      expect((await Promise.all(sums)).map(({ text }) => text)).toEqual(["1", "2"]);
    });

    test.each([
      ["HEAD", 200],
      ["GET", 204],
      ["GET", 205],
      ["GET", 304],
    ])("%s with a %d has no body", async (method, status) => {
      await using gateway = await startTlsGateway({ origin: (_req, res) => res.writeHead(status).end() });
      expect(await read(gateway.open({ ":method": method }))).toMatchObject({ status, text: "", reset: false });
      expect((await gateway.accessLog())[0].incomplete).toBeUndefined();
    });

    test.each([{ "content-length": 6 }, {}])("a 205 loses a body that it must not have, with %j", async (headers) => {
      await using gateway = await startTlsGateway({
        origin: (_req, res) => res.writeHead(205, headers).write("log", () => setTimeout(() => res.end("out"), 50)),
      });
      expect(await read(gateway.open({}))).toMatchObject({ status: 205, text: "", reset: false });
      expect((await gateway.accessLog())[0].incomplete).toBeUndefined();
    });

    test("routing, policies and size limits hold", async () => {
      const toml =
        '[forward]\nmax_body = 1024\n[json_threat]\ncontainer_depth = 1\n[[api]]\npath = "/"\n[[api]]\npath = "/admin"\n[api.ip]\ndeny = "127.0.0.1"';
      await using gateway = await startTlsGateway({ toml });
      const post = { ":method": "POST", "content-type": "application/json" };
      const cases = [
        [{ ":path": "/x/../ADMIN" }, undefined, "IpDenied"],
        [{ ":path": "/a/..%2fadmin" }, undefined, "BadRequest"],
        [{ host: "other.test" }, undefined, "BadRequest"],
        [post, "[[1]]", "ExecutionFailed"],
        [post, LARGE, "BodyTooLarge"],
        [{ ...post, "content-length": 2000 }, "x".repeat(2000), "BodyTooLarge"],
      ];
      for (const [fields, body, fault] of cases) expect(faultName(await gateway.sendH2(fields, body))).toBe(fault);
      expect((await gateway.sendH2({ "x-a": "a".repeat(33_000), "x-b": "b".repeat(33_000) })).status).not.toBe(200);
      expect(gateway.seen).toEqual([]);
    });

    test("the timeouts hold, each for its own stream", async () => {
      const keys = ["client_request_timeout", "client_response_timeout", "upstream_response_timeout"];
      await using gateway = await startTlsGateway({
        toml: `[forward]\n${keys.map((key) => `${key} = "700ms"`).join("\n")}`,
        origin: (req, res) => req.url !== "/silent" && res.end(req.url === "/large" ? LARGE : "ok"),
      });
      const stalledUpload = gateway.open({ ":method": "POST" });
      stalledUpload.write("part");
      const replies = await Promise.all([read(stalledUpload), read(gateway.open({ ":path": "/silent" }))]);
      expect(replies.map(faultName)).toEqual(["ClientTimeout", "UpstreamTimeout"]);
      gateway.open({ ":path": "/large" }).pause();
      expect((await gateway.accessLog(3))[2]).toMatchObject({ fault: "ClientTimeout", incomplete: true });
      expect((await gateway.sendH2({})).text).toBe("ok");
    });

    test("header_timeout closes a connection that starts no request, or no handshake", async () => {
      await using gateway = await startTlsGateway({ gateway: 'header_timeout = "300ms"' });
      const session = gateway.h2();
      const silent = (await import("node:net"))
        .connect(gateway.tlsPort, HOST)
        .on("error", () => {})
        .resume();
      const trickling = gateway.connectTls({ ALPNProtocols: ["http/1.1"] }).resume();
      trickling.write("GET / HTTP/1.1\r\n");
      expect(await until(() => session.destroyed && silent.destroyed && trickling.destroyed)).toBe(true);
    });

    test("a broken reply resets its stream", async () => {
      await using gateway = await startTlsGateway({
        origin: (req, res) => res.write("part", () => setTimeout(() => req.socket.destroy(), 50)),
      });
      expect(await read(gateway.open({}))).toMatchObject({ status: 200, reset: true });
    });

    test.each([true, false])("half an upload never looks whole, with request_buffering = %p", async (buffering) => {
      let whole = 0;
      const toml = `[forward]\nrequest_buffering = ${buffering}`;
      await using gateway = await startTlsGateway({ toml, origin: (_req, res) => res.end(`${++whole}`) });
      for (const leave of [
        (stream) => stream.destroy(),
        (stream) => stream.destroy(new Error("gone")),
        () => gateway.h2().destroy(),
      ]) {
        const stream = gateway.open({ ":method": "POST" });
        stream.write("half");
        await sleep(200);
        leave(stream);
      }
      expect((await gateway.accessLog(3)).map((entry) => entry.status)).toEqual([499, 499, 499]);
      expect(whole).toBe(0);
    });

    test("SIGTERM lets a stream finish", async () => {
      await using gateway = await startTlsGateway({ origin: (_req, res) => setTimeout(() => res.end(LARGE), 600) });
      const reply = read(gateway.open({}));
      await until(() => gateway.seen.length === 1);
      gateway.child.kill("SIGTERM");
      expect((await reply).bytes.equals(LARGE)).toBe(true);
      expect((await gateway.exited)[0]).toBe(0);
    });
  });
});
