import { beforeAll, describe, expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { makeCertificate } from "../support/certificates.ts";
import { findTool } from "../support/tools.ts";
import { load, loadClean, UPSTREAM } from "./support.ts";

const files = (keys, more) => ({ "policies/a.toml": UPSTREAM, "policies/g.toml": `[gateway]\n${keys}`, ...more });
const at = (host, port) => ({ host, port });

test("without [gateway], everything is on loopback and nothing is trusted", async () => {
  const { gateway, trustedProxies } = await loadClean(UPSTREAM);
  expect(gateway).toEqual({
    listen: [at("127.0.0.1", 8080)],
    admin: at("127.0.0.1", 9901),
    workers: "auto",
    accessLog: "stdout",
    headerTimeout: 60_000,
    drainTimeout: 30_000,
    adminEdit: false,
    trustedProxies: [],
    proxyProtocol: false,
    bodyMemory: 128 * 2 ** 20,
    maxSpill: 10 * 2 ** 30,
    stateDir: expect.stringMatching(/sluice-test-\w+\/state$/),
  });
  expect(trustedProxies.size).toBe(0);
});

test.each([
  ['listen = ["0.0.0.0:80", "[::1]:81", ":82"]', { listen: [at("0.0.0.0", 80), at("::1", 81), at("0.0.0.0", 82)] }],
  ['admin = "off"', { admin: undefined }],
  ['admin = "localhost:1"', { admin: at("localhost", 1) }],
  ['admin = "[::1]:1"', { admin: at("::1", 1) }],
  ['admin = "0.0.0.0:1"\nadmin_token = "t0ken"', { admin: at("0.0.0.0", 1), adminToken: "t0ken" }],
  ['listen = "127.0.0.1:0"\nadmin = "127.0.0.1:0"', { admin: at("127.0.0.1", 0) }],
  ['listen = ["0.0.0.0:80", "[::]:80"]', { listen: [at("0.0.0.0", 80), at("::", 80)] }],
  ['body_memory = "1MiB"\nmax_spill = 0\nmax_connections = 9', { bodyMemory: 2 ** 20, maxSpill: 0, maxConnections: 9 }],
  ['state_dir = "/var/lib/sluice"', { stateDir: "/var/lib/sluice" }],
  ['admin_edit = true\nadmin_token = "t0ken"', { adminEdit: true }],
  ['proxy_protocol = true\ntrusted_proxies = "10.0.0.0/8"', { proxyProtocol: true }],
  ["workers = 4", { workers: 4 }],
  ['access_log = "off"', { accessLog: "off" }],
  ['access_log = "../a.log"', { accessLog: expect.stringMatching(/sluice-test-\w+\/a\.log$/) }],
  ['redis = "rediss://u:p@cache:6380/2"', { redis: "rediss://u:p@cache:6380/2" }],
  ['header_timeout = "5 Seconds"\ndrain_timeout = "0s"', { headerTimeout: 5000, drainTimeout: 0 }],
])("%j is read", async (keys, expected) => {
  expect((await loadClean(files(keys))).gateway).toMatchObject(expected);
});

test.each([
  ["listen = 8080", '2:10: a port needs a host: write "127.0.0.1:8080"'],
  ['listen = "http://a:80"', '2:10: "http://a:80" is not HOST:PORT'],
  ['listen = "300.0.0.1:80"', "is not HOST:PORT"],
  ['listen = "a:99999"', "the highest is 65535"],
  ["listen = 99999", "the highest is 65535"],
  ["listen = []", "there is nothing to listen on"],
  ['listen = "0.0.0.0:9901"', "2:10: listen cannot use 0.0.0.0:9901: admin has 127.0.0.1:9901"],
  ['admin = "localhost:8080"', "2:9: admin cannot use localhost:8080: listen has 127.0.0.1:8080"],
  ['admin = "0.0.0.0:9901"', "2:9: admin is not on loopback, so it needs admin_token"],
  ['admin = "127.example.com:9901"', "needs admin_token"],
  ['admin_token = ""', "a token travels in a header"],
  ["admin_edit = true", "2:14: admin_edit needs admin_token"],
  ["proxy_protocol = true", "2:18: proxy_protocol needs trusted proxies"],
  ['state_dir = "state"', "2:13: state_dir is inside the policies folder"],
  ["body_memory = 128", 'at least "1MiB"'],
  ["workers = 0", "is not a number of workers"],
  ['redis = "cache:6379"', "not a Redis URL"],
  ['access_log = "stderr"', 'write "stdout", "off" or the path of a file'],
  ['secret = ""', "secret cannot be empty"],
  ['[gateway.tls]\nlisten = "0.0.0.0:8443"', "2:1: tls needs certificates"],
])("%j is refused", async (keys, message) => {
  expect((await load(files(keys))).problems).toEqual([expect.stringContaining(message)]);
});

test("only one file has [gateway]", async () => {
  const { problems } = await load(files("", { "policies/h.toml": "[gateway.cors]" }));
  expect(problems).toEqual(["h.toml:1:1: [gateway] is already at policies/g.toml:1"]);
});

test("flags override the file, and are held to the same rules", async () => {
  const overrides = { listen: "0.0.0.0:1", admin: "off", workers: "3" };
  const { gateway } = await loadClean(files('admin = "0.0.0.0:2"\nworkers = 1'), { overrides });
  expect(gateway).toMatchObject({ listen: [at("0.0.0.0", 1)], admin: undefined, workers: 3 });
  const { problems } = await load(UPSTREAM, { overrides: { admin: "0.0.0.0:2" } });
  expect(problems).toEqual(["--admin: admin is not on loopback, so it needs admin_token"]);
});

describe.skipIf(!findTool("openssl"))("certificates", () => {
  const pems = {};
  const tls = (cert, key) =>
    `listen = []\n[gateway.tls]\nlisten = ":8443"\ncertificates = { cert = "${cert}", key = "${key}" }`;

  beforeAll(() => {
    for (const name of ["shop", "other"]) {
      const { cert, key } = makeCertificate(`DNS:${name}.Test`, "IP:127.0.0.1", `DNS:*.${name}.test`);
      Object.assign(pems, { [`policies/${name}.pem`]: cert, [`policies/${name}.key`]: key });
    }
    const input = pems["policies/shop.key"];
    pems["policies/locked.key"] = execFileSync("openssl", ["pkey", "-aes128", "-passout", "pass:word"], { input });
    pems["policies/cut.pem"] = pems["policies/shop.pem"] + pems["policies/other.pem"].slice(0, 200);
  });

  test("are read with their DNS names", async () => {
    const { gateway } = await loadClean(files(tls("shop.pem", "shop.key"), pems));
    expect(gateway.tls.certificates).toEqual([
      {
        cert: pems["policies/shop.pem"],
        key: pems["policies/shop.key"],
        names: ["shop.test", "*.shop.test"],
        validFrom: expect.any(Number),
        expires: gateway.tls.certificates[0].validFrom + 2 * 86_400_000,
        keyType: "ec",
        file: "policies/shop.pem",
      },
    ]);
  });

  test.each([
    ["shop.pem", "other.key", "policies/other.key is not the key of policies/shop.pem"],
    ["shop.key", "shop.key", "holds no certificate"],
    ["shop.pem", "shop.pem", "holds no private key"],
    ["shop.pem", "locked.key", "has a passphrase"],
    ["cut.pem", "shop.key", "certificate 2 in policies/cut.pem is damaged"],
    ["shop.pem", "none.key", "cannot read policies/none.key"],
    ["shop.pem", "-----BEGIN PRIVATE KEY-----", "put it in a file"],
  ])("%s with %s is refused", async (cert, key, message) => {
    expect((await load(files(tls(cert, key), pems))).problems).toEqual([expect.stringContaining(message)]);
  });

  test.each([
    ["without a line end between them", (a, b) => a.trimEnd() + b],
    ["on one line", (a, b) => (a + b).replaceAll("\n", "")],
    ["indented, with text between them", (a, b) => `Bag Attributes\n${a}subject=x\n${b}`.replaceAll("\n", " \r\n  ")],
  ])("a chain %s reaches TLS in the usual form", async (_name, join) => {
    const [a, b] = [pems["policies/shop.pem"], pems["policies/other.pem"]];
    const more = {
      "policies/chain.pem": join(a, b),
      "policies/a.toml": 'upstream = "https://a"\nupstream_ca = "chain.pem"',
    };
    const { gateway, apis } = await loadClean(files(tls("chain.pem", "shop.key"), { ...pems, ...more }));
    expect([gateway.tls.certificates[0].cert, apis[0].upstream.ca]).toEqual([a + b, a + b]);
  });

  test("a key may follow its certificate in one file", async () => {
    const both = pems["policies/shop.pem"].trimEnd() + pems["policies/shop.key"];
    const { gateway } = await loadClean(files(tls("both.pem", "both.pem"), { "policies/both.pem": both }));
    expect(gateway.tls.certificates[0]).toMatchObject({
      cert: pems["policies/shop.pem"],
      key: pems["policies/shop.key"],
    });
  });

  /** A certificate for shop.test with its key, in one text. */
  function withKey(...algorithm) {
    const request = "req -x509 -nodes -subj /CN=x -addext subjectAltName=DNS:shop.test -keyout - -newkey".split(" ");
    return execFileSync("openssl", [...request, ...algorithm], { stdio: ["ignore", "pipe", "ignore"] });
  }

  test("one whose key TLS cannot use is refused", async () => {
    const odd = withKey("ec", "-pkeyopt", "ec_paramgen_curve:secp224r1");
    const { snapshot, problems } = await load(files(tls("odd.pem", "odd.pem"), { "policies/odd.pem": odd }));
    expect([snapshot, problems]).toEqual([undefined, [expect.stringContaining("TLS cannot use policies/odd.pem")]]);
  });

  test("two key types for one name get a warning", async () => {
    const keys = `[gateway.tls]\nlisten = ":8443"
      certificates = [{ cert = "shop.pem", key = "shop.key" }, { cert = "rsa.pem", key = "rsa.pem" }]`;
    const { problems } = await load(files(keys, { ...pems, "policies/rsa.pem": withKey("rsa:2048") }));
    expect(problems).toEqual([expect.stringContaining("(ec) and policies/rsa.pem (rsa) are both for shop.test")]);
  });

  test("an API has its file's client certificate, and may have a name of its own", async () => {
    const toml = `upstream = "https://a"\nupstream_cert = "shop.pem"\nupstream_key = "shop.key"
      api = [{ path = "/a" }, { path = "/b", upstream_name = "Inner.test" }]`;
    const { apis } = await loadClean({ ...pems, "policies/a.toml": toml });
    const pair = { cert: pems["policies/shop.pem"], key: pems["policies/shop.key"] };
    expect(apis.map(({ upstream }) => upstream)).toMatchObject([pair, { ...pair, name: "inner.test" }]);
    expect(apis[0].upstream.name).toBeUndefined();
  });

  test.each([
    ['upstream_cert = "shop.pem"', "2:1: upstream_cert needs upstream_key"],
    ['upstream_cert = "shop.pem"\nupstream_key = "other.key"', "is not the key of"],
    ['upstream_name = "https://a"', "is not a name"],
  ])("%j is refused", async (keys, message) => {
    const { problems } = await load({ ...pems, "policies/a.toml": `upstream = "https://a"\n${keys}` });
    expect(problems).toEqual([expect.stringContaining(message)]);
  });

  test("upstream_ca before a plain upstream gets a warning", async () => {
    const { problems } = await load({ ...pems, "policies/a.toml": `${UPSTREAM}upstream_ca = "shop.pem"` });
    expect(problems).toEqual(["a.toml:2:1: upstream_ca has no effect on an http:// upstream"]);
  });

  test("upstream_ca is the API's, or else the file's", async () => {
    const toml = `upstream = "https://a"\nupstream_ca = "shop.pem"
      api = [{ path = "/a" }, { path = "/b", upstream = "https://b" }, { path = "/c", upstream_ca = "other.pem" }]`;
    const { apis } = await loadClean({ ...pems, "policies/a.toml": toml });
    expect(apis.map(({ upstream }) => upstream.ca)).toEqual(
      ["shop", "shop", "other"].map((n) => pems[`policies/${n}.pem`]),
    );
  });
});
