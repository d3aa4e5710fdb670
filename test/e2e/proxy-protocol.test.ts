import { describe, expect, test } from "bun:test";
import { spawn } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import http2 from "node:http2";
import net from "node:net";
import tls from "node:tls";
import { makeCertificate } from "../support/certificates.ts";
import { startGateway } from "../support/gateway.ts";
import { freePort, HOST, request, until } from "../support/http.ts";
import { untilClosed } from "../support/raw.ts";
import { findTool } from "../support/tools.ts";

const HEADER = "PROXY TCP4 203.0.113.9 192.0.2.1 4000 443\r\n";
const GET = "GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n";
const haproxy = findTool("haproxy");

describe.skipIf(!findTool("openssl"))("proxy_protocol", () => {
  async function start(toml = "") {
    const [a, b, tlsPort] = [makeCertificate("DNS:a.test"), makeCertificate("DNS:b.test"), await freePort()];
    const certificates = '[{ cert = "a.pem", key = "a.key" }, { cert = "b.pem", key = "b.key" }]';
    const secure = `[gateway.tls]\nproxy_protocol = true\nlisten = "${HOST}:${tlsPort}"\ncertificates = ${certificates}`;
    const gateway = await startGateway({
      toml,
      gateway: `proxy_protocol = true\ntrusted_proxies = ["${HOST}"]\n${secure}`,
      files: { "policies/a.pem": a.cert, "policies/a.key": a.key, "policies/b.pem": b.cert, "policies/b.key": b.key },
      origin: (req, res) => res.end(`from ${req.headers["x-forwarded-for"]} by ${req.headers["x-forwarded-proto"]}`),
    });
    return { ...gateway, tlsPort, b };
  }

  test("the header's address is the peer, and only a trusted proxy may send one", async () => {
    await using gateway = await start('[ip]\ndeny = "203.0.113.66"');
    const forged = GET.replace("Host", "X-Forwarded-For: 198.51.100.1\r\nHost");
    expect(await untilClosed(gateway, HEADER + forged)).toEndWith("from 203.0.113.9 by http");
    expect(await untilClosed(gateway, HEADER.replace(".9 ", ".66 ") + GET)).toContain("IpDenied");
    expect(await untilClosed(gateway, `PROXY UNKNOWN\r\n${GET}`)).toEndWith(`from ${HOST} by http`);
    expect(await untilClosed(gateway, GET)).toMatch(/^HTTP\/1.1 400.*PROXY header/s);

    const trickling = gateway.connect().setNoDelay();
    for (const byte of HEADER + GET) await new Promise((sent) => trickling.write(byte, () => setImmediate(sent)));
    await until(() => trickling.text.endsWith("from 203.0.113.9 by http"));

    for (const port of [gateway.port, gateway.tlsPort]) {
      const stranger = net.connect({ host: HOST, port, localAddress: "127.0.0.2" });
      stranger.write(HEADER + GET);
      expect(Buffer.concat(await stranger.toArray()).toString()).toMatch(/^HTTP\/1.1 400.*trusted_proxies/s);
    }
    expect(gateway.seen.length).toBe(3);
  });

  test.skipIf(!haproxy).each(["send-proxy", "send-proxy-v2"])(
    "HAProxy's %s works, plain and before TLS",
    async (how) => {
      await using gateway = await start();
      const [plain, secure] = [await freePort(), await freePort()];
      const pass = (from, to) => `listen p${from}\n bind ${HOST}:${from}\n server s ${HOST}:${to} ${how}\n`;
      const timeouts = "defaults\n mode tcp\n timeout connect 9s\n timeout client 9s\n timeout server 9s\n";
      const conf = `global\n maxconn 50\n${timeouts}${pass(plain, gateway.port)}${pass(secure, gateway.tlsPort)}`;
      await Bun.write(`${gateway.dir}/haproxy.cfg`, conf);
      const child = spawn(haproxy, ["-db", "-f", `${gateway.dir}/haproxy.cfg`]);
      using _ = { [Symbol.dispose]: () => child.kill("SIGKILL") };
      const localAddress = "127.0.0.7";
      expect((await until(() => request(plain, "/", { localAddress }).catch(() => {}))).text).toBe(
        "from 127.0.0.7 by http",
      );

      const connect = (protocol) => {
        const socket = net.connect({ host: HOST, port: secure, localAddress });
        return tls.connect({ socket, servername: "b.test", ALPNProtocols: [protocol], rejectUnauthorized: false });
      };
      const http1 = connect("http/1.1");
      await once(http1, "secureConnect");
      expect(http1.getPeerCertificate().fingerprint256).toBe(new X509Certificate(gateway.b.cert).fingerprint256);
      http1.write(GET);
      expect(Buffer.concat(await http1.toArray()).toString()).toEndWith("from 127.0.0.7 by https");
      const session = http2.connect("https://b.test", { createConnection: () => connect("h2") });
      expect(Buffer.concat(await session.request().toArray()).toString()).toBe("from 127.0.0.7 by https");
      session.destroy();
    },
  );
});
