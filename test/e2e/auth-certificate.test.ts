import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import tls from "node:tls";
import { HeaderList } from "../../src/http/headers.ts";
import { certificateMethod } from "../../src/policies/auth/certificate.ts";
import { SimulatedClock } from "../../src/runtime/clock.ts";
import { makeCertificate } from "../support/certificates.ts";
import { folder, startGateway } from "../support/gateway.ts";
import { freePort, HOST } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

const CA = "basicConstraints=critical,CA:TRUE";
const CLIENT = "extendedKeyUsage=clientAuth";

describe.skipIf(!findTool("openssl") || !findTool("curl"))("client_ca", () => {
  let home;
  let gateway;
  let proxied;
  const read = (name) => fs.readFileSync(`${home.dir}/${name}`, "utf8");

  /** Writes NAME.pem, with the chain below the root, and NAME.key. */
  function issue(name, issuer, extensions, { subject = `/CN=${name}`, flags = "" } = {}) {
    const openssl = (words, ...more) =>
      execFileSync("openssl", [...words.trim().split(" "), ...more], { cwd: home.dir, stdio: "pipe" });
    openssl(
      `req -new -utf8 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout ${name}.key -out csr -subj`,
      subject,
    );
    fs.writeFileSync(`${home.dir}/ext`, extensions);
    const signer = issuer ? `-CA ${issuer}.pem -CAkey ${issuer}.key` : `-signkey ${name}.key`;
    openssl(`x509 -req -in csr -days 2 -extfile ext ${signer} -out ${name}.pem ${flags}`);
    if (issuer && !issuer.endsWith("root")) fs.appendFileSync(`${home.dir}/${name}.pem`, read(`${issuer}.pem`));
  }

  beforeAll(async () => {
    home = folder();
    issue("root", undefined, CA);
    issue("false-root", undefined, CA, { subject: "/CN=root" });
    issue("branch", "root", `${CA},pathlen:0`);
    issue("twig", "branch", CA);
    issue("fenced", "root", `${CA}\nnameConstraints=permitted;DNS:a.test`);
    issue("good", "root", `${CLIENT}\nkeyUsage=critical,digitalSignature`, { subject: "/O=Shop/CN=zoë, ltd" });
    issue("indirect", "branch", "subjectKeyIdentifier=hash");
    issue("nameless", "root", CLIENT, { subject: "/O=Shop" });
    issue("foreign", "false-root", `${CLIENT}\nauthorityKeyIdentifier=none`);
    issue("expired", "root", CLIENT, { flags: "-days -1" });
    issue("server", "root", "extendedKeyUsage=serverAuth");
    issue("by-a-client", "indirect", CLIENT);
    issue("too-deep", "twig", CLIENT);
    issue("constrained", "fenced", CLIENT);
    issue("sha1", "root", CLIENT, { flags: "-sha1" });
    issue("critical", "root", "1.2.3.4=critical,ASN1:NULL");
    issue("two-names", "root", CLIENT, { subject: "/CN=a/CN=root" });
    const own = makeCertificate("DNS:partners.test", "DNS:open.test", "DNS:bank.test");
    const start = async (more) => {
      const port = await freePort();
      const started = await startGateway({
        gateway: `${more.gateway}\n[gateway.tls]\n${more.tls}\nlisten = "${HOST}:${port}"\ncertificates = [{ cert = "own.pem", key = "own.key" }]`,
        toml: 'hosts = "partners.test"\nauth.client_ca = "root.pem"',
        origin: (req, res) => res.end(Buffer.from(req.headers["x-consumer"] ?? "nobody", "latin1")),
        files: (url) => ({
          "policies/open.toml": `hosts = "open.test"\nupstream = "${url}"`,
          "policies/bank.toml": `hosts = "bank.test"\nupstream = "${url}"\nauth.client_ca = "bank.pem"`,
          "policies/own.pem": own.cert,
          "policies/own.key": own.key,
          "policies/root.pem": read("root.pem"),
          "policies/bank.pem": read("false-root.pem"),
        }),
      });
      return { ...started, tlsPort: port };
    };
    [gateway, proxied] = await Promise.all([
      start({ gateway: "", tls: "" }),
      start({ gateway: `trusted_proxies = "${HOST}"`, tls: "proxy_protocol = true" }),
    ]);
  });
  afterAll(async () => {
    for (const each of [gateway, proxied]) await each[Symbol.asyncDispose]();
    home[Symbol.dispose]();
  });

  /** The consumer, or else the status. */
  async function curl(version, name, { sni = "partners.test", host = sni, port = gateway.tlsPort, flags = [] } = {}) {
    const identity = name ? ["--cert", `${name}.pem`, "--key", `${name}.key`] : [];
    const route = [
      "--noproxy",
      "*",
      "--resolve",
      `${sni}:${port}:${HOST}`,
      "-H",
      `Host: ${host}`,
      `https://${sni}:${port}/`,
    ];
    const command = [
      "curl",
      "-sk",
      `--http${version}`,
      "-w",
      "\n%{http_code}\n%{http_version}",
      ...flags,
      ...identity,
      ...route,
    ];
    const [body, status, spoken] = (await Bun.spawn(command, { cwd: home.dir }).stdout.text()).split("\n");
    expect(spoken).toBe(version);
    return status === "200" ? body : Number(status);
  }

  describe.each(["1.1", "2"])("over HTTP/%s", (version) => {
    test.each([
      ["good", "zoë, ltd"],
      ["indirect", "indirect"],
      ["nameless", "nobody"],
      ["foreign", 401],
      ["expired", 401],
      [undefined, 401],
    ])("the certificate %p gives %p", async (name, result) => {
      expect(await curl(version, name)).toBe(result);
    });

    test.each([
      ["open.test", "partners.test", "good", 421],
      ["bank.test", "partners.test", "foreign", 401],
      ["partners.test", "bank.test", "good", 401],
      ["bank.test", "bank.test", "foreign", "foreign"],
      ["partners.test", "open.test", "good", "nobody"],
    ])("the SNI %s with the Host %s and the certificate %p gives %p", async (sni, host, name, result) => {
      expect(await curl(version, name, { sni, host })).toBe(result);
    });

    test("it works behind the PROXY protocol", async () => {
      const options = { port: proxied.tlsPort, flags: ["--haproxy-protocol"] };
      expect([await curl(version, "indirect", options), await curl(version, undefined, options)]).toEqual([
        "indirect",
        401,
      ]);
    });
  });

  test("plain HTTP is refused", async () => {
    expect((await gateway.send("/", { headers: { host: "partners.test" } })).status).toBe(401);
  });

  describe.each(["TLSv1.2", "TLSv1.3"])("a session of %s that is resumed", (maxVersion) => {
    async function visit(servername, name, session) {
      const identity = name && { cert: read(`${name}.pem`), key: read(`${name}.key`) };
      const socket = tls.connect({
        host: HOST,
        port: gateway.tlsPort,
        rejectUnauthorized: false,
        servername,
        maxVersion,
        session,
        ...identity,
      });
      const result = { text: "" };
      socket.on("session", (ticket) => (result.session = ticket)).on("data", (chunk) => (result.text += chunk));
      await once(socket, "secureConnect");
      socket.write(`GET / HTTP/1.1\r\nHost: ${servername}\r\nConnection: close\r\n\r\n`);
      await once(socket, "close");
      return { ...result, status: Number(result.text.slice(9, 12)) };
    }

    test.each([
      ["open.test", undefined, 401],
      ["bank.test", "foreign", 401],
      ["partners.test", "expired", 401],
      ["partners.test", "indirect", 200],
    ])("from %s with the certificate %p gets %d", async (first, name, status) => {
      const { session } = await visit(first, name);
      expect(session).toBeDefined();
      expect((await visit("partners.test", name, session)).status).toBe(status);
    });
  });

  function judge(name, clock = new SimulatedClock(Date.now() + 1000)) {
    const clientCertificates = read(`${name}.pem`)
      .split(/(?=-----BEGIN)/)
      .map((pem) => new X509Certificate(pem));
    const method = certificateMethod([new X509Certificate(read("root.pem"))], []);
    return () =>
      method({ services: { clock }, request: { clientCertificates, headers: new HeaderList() } })?.extras.detail;
  }

  test.each([
    ["foreign", "not from an authority"],
    ["server", "not for client authentication"],
    ["by-a-client", "not from an authority"],
    ["too-deep", "allows no chain this long"],
    ["constrained", "name constraints"],
    ["sha1", "SHA-1"],
    ["critical", "unknown critical extension"],
    ["two-names", "common name"],
  ])("the certificate %p is refused: %s", (name, words) => {
    expect(judge(name)()).toContain(words);
  });

  test("a certificate expires on a connection that is open", () => {
    const clock = new SimulatedClock(Date.now() + 1000);
    const ask = judge("indirect", clock);
    expect(ask()).toBeUndefined();
    clock.advance(3 * 86_400_000);
    expect(ask()).toContain("has expired");
  });
});
