import { describe, expect, test } from "bun:test";
import { execFileSync, spawnSync } from "node:child_process";
import { Certificates } from "../../src/listener/certificates.ts";
import { makeCertificate } from "../support/certificates.ts";
import { folder, startGateway, writeFiles } from "../support/gateway.ts";
import { freePort, HOST, until } from "../support/http.ts";
import { findTool } from "../support/tools.ts";

const DAY = 86_400_000;

describe.skipIf(!findTool("openssl"))("certificates", () => {
  test("a name gets a certificate that is valid now, exact before wildcard", () => {
    const pair = makeCertificate("DNS:unused.test");
    const of = (name, from, to) => ({ ...pair, names: [name], validFrom: Date.now() + from, expires: Date.now() + to });
    const [expired, early, valid] = [
      [-2 * DAY, -DAY],
      [DAY, 2 * DAY],
      [-DAY, DAY],
    ];
    const all = [of("a.test", ...expired), of("a.test", ...early), of("a.test", ...valid), of("b.x.test", ...expired)];
    all.push(of("*.x.test", ...valid), of("c.x.test", ...valid), of("old.test", ...expired));
    const certificates = new Certificates(all);
    const chosen = (name) => all.indexOf(certificates.choose(name).certificate);
    expect(["A.test", "", "other.test", "b.x.test", "c.x.test", "old.test"].map(chosen)).toEqual([2, 2, 2, 4, 5, 6]);
  });

  test("a renewed chain reaches clients with and without SNI, and TLS 1.1 is refused", async () => {
    using home = folder({ ext: "subjectAltName=DNS:a.test", ca: "basicConstraints=CA:TRUE" });
    const openssl = (line) => execFileSync("openssl", line.split(" "), { cwd: home.dir, stdio: "ignore" });
    const KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes";
    openssl(`req -x509 ${KEY} -subj /CN=root -keyout root.key -out root.pem`);
    for (const [name, issuer, extensions] of [
      ["middle", "root", "ca"],
      ["leaf", "middle", "ext"],
    ]) {
      openssl(`req ${KEY} -subj /CN=${name} -keyout ${name}.key -out csr`);
      openssl(`x509 -req -in csr -CA ${issuer}.pem -CAkey ${issuer}.key -extfile ${extensions} -out ${name}.pem`);
    }
    const read = (name) => Bun.file(`${home.dir}/${name}`).text();

    const [first, port] = [makeCertificate("DNS:a.test"), await freePort()];
    await using gateway = await startGateway({
      gateway: `[gateway.tls]\nlisten = "${HOST}:${port}"\ncertificates = [{ cert = "a.pem", key = "a.key" }]`,
      files: { "policies/a.pem": first.cert, "policies/a.key": first.key },
    });
    const connects = (flags) =>
      spawnSync("openssl", `s_client -connect ${HOST}:${port} ${flags}`.split(" "), { cwd: home.dir }).status === 0;
    const trusted = (flags) => connects(`-CAfile root.pem -verify_return_error ${flags}`);
    expect(trusted("-noservername")).toBe(false);
    const chain = (await read("leaf.pem")) + (await read("middle.pem"));
    writeFiles(gateway.dir, { "policies/a.pem": chain, "policies/a.key": await read("leaf.key") });
    await until(() => gateway.stderr().includes("configuration reloaded"));
    expect(["-noservername", "-servername a.test", "-tls1_2"].map(trusted)).toEqual([true, true, true]);
    expect(connects("-tls1_1 -cipher ALL@SECLEVEL=0")).toBe(false);
  });
});
