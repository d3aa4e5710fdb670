import { expect, test } from "bun:test";
import { execFileSync } from "node:child_process";
import { runTests } from "../../src/offline/run-tests.ts";
import { makeCertificate } from "../support/certificates.ts";
import { sluice } from "../support/gateway.ts";
import { findTool } from "../support/tools.ts";
import { endpointFolder } from "./support.ts";

test.skipIf(!findTool("openssl"))("a case and an explanation can present a client's certificate", async () => {
  const [authority, foreign] = [makeCertificate("DNS:ca.test"), makeCertificate("DNS:other.test")];
  const each = (request, status, more = "") =>
    `[[test]]\nname = "${request.replaceAll('"', "")}"\n${more}\nrequest = { url = "https://a.test/", ${request} }\nexpect.status = ${status}\n`;
  using home = endpointFolder('[auth]\nclient_ca = "ca.pem"', {
    "policies/gateway.toml":
      '[gateway.tls]\nlisten = "127.0.0.1:8443"\ncertificates = [{ cert = "ca.pem", key = "ca.key" }]',
    "policies/ca.pem": authority.cert,
    "policies/ca.key": authority.key,
    "policies/foreign.pem": foreign.cert,
    "policies/app.test.toml": [
      each('certificate = "ada.pem"', 200),
      each('certificate = "ada.pem"', 401, 'time = "2099-01-01T00:00:00Z"'),
      each('certificate = "foreign.pem"', 401),
      each('method = "GET"', 401),
    ].join(""),
  });
  const issue =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 -subj /CN=ada -keyout ada.key";
  const by = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -out ada.pem";
  execFileSync("openssl", `${issue} ${by}`.split(" "), { cwd: `${home.dir}/policies`, stdio: "ignore" });

  const { diagnostics, cases } = await runTests({ dir: home.dir });
  expect([diagnostics, cases.map(({ failures }) => failures)]).toEqual([[], [[], [], [], []]]);
  const explain = (url) => sluice(["explain", "GET", url, "--cert", "policies/ada.pem"], { cwd: home.dir });
  expect(explain("https://a.test/").stdout).toContain("+ X-Consumer: ada");
  expect(explain("/").stderr).toContain("write the URL with https://");
});
