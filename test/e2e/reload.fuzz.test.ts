// Policy, certificate and key files change at random under load.
import { expect, test } from "bun:test";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import path from "node:path";
import tls from "node:tls";
import fc from "fast-check";
import { makeCertificate } from "../support/certificates.ts";
import { folder, SLUICE } from "../support/gateway.ts";
import { HOST, startOrigin } from "../support/http.ts";
import { launch, logged, reloadAfter, steadyLoad } from "../support/runtime.ts";
import { findTool } from "../support/tools.ts";

const SEED = Number(process.env.FUZZ_SEED ?? 1);
const ROUNDS = 24 * Number(process.env.FUZZ_ROUNDS ?? 1);
const KEY = "0123456789abcdef-key";

/** What may befall a file. `at` is from 0 to 1, `other` is another file's text, and undefined is no file. */
const ACCIDENTS = {
  cut: (text, at) => text.slice(0, at * text.length),
  "a character changed": (text, at) => `${text.slice(0, at * text.length)}A${text.slice(at * text.length + 1)}`,
  "a line lost": (text, at) =>
    text
      .split("\n")
      .filter((_, line, all) => line !== Math.floor(at * all.length))
      .join("\n"),
  "joined without a newline": (text) => text.trim() + text,
  "the start of a second copy": (text, at) => text + text.slice(0, at * text.length),
  "saved on Windows": (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`,
  "saved as UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "another file's text": (_, __, other) => other,
  "another file appended": (text, _, other) => text + other,
  emptied: () => "",
  "one newline": () => "\n",
  deleted: () => undefined,
};
const VICTIMS = [
  "policies/site.toml",
  "policies/api.key",
  "policies/cert.pem",
  "policies/cert.pem",
  "policies/key.pem",
];

const round = fc.record({
  pair: fc.nat(2),
  accessLog: fc.constantFrom("off", "off", "../a.log", "../b.log", "../a.log", "../missing/a.log"),
  accidents: fc.array(
    fc.record({
      file: fc.constantFrom(...VICTIMS),
      other: fc.constantFrom(...VICTIMS),
      kind: fc.constantFrom(...Object.keys(ACCIDENTS)),
      at: fc.nat(999).map((n) => n / 1000),
    }),
    { maxLength: 2 },
  ),
});

function filesOf(upstream, pairs, version, { pair, accessLog, accidents }) {
  const sound = {
    "policies/gateway.toml": `[gateway]\naccess_log = "${accessLog}"\n[gateway.tls]\nlisten = "${HOST}:0"
certificates = [{ cert = "cert.pem", key = "key.pem" }]`,
    "policies/steady.toml": `hosts = "${HOST}"\nupstream = "${upstream}"\nnginx.directives = "add_header X-Version ${version};"`,
    "policies/site.toml": `hosts = "site.test"\nupstream = "${upstream}"\n[auth]\napi_keys = { a = "\${file:api.key}" }\n[cors]\n`,
    "policies/api.key": `${KEY}\n`,
    "policies/cert.pem": pairs[pair].cert,
    "policies/key.pem": pairs[pair].key,
  };
  const harmed = accidents.map(({ file, other, kind, at }) => [file, ACCIDENTS[kind](sound[file], at, sound[other])]);
  return { ...sound, ...Object.fromEntries(harmed) };
}

async function servedKey(port) {
  const socket = tls.connect({ host: HOST, port, servername: "site.test", rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const key = publicKeyOf(socket.getPeerCertificate().raw);
  socket.write(`GET / HTTP/1.1\r\nHost: ${HOST}\r\n\r\n`);
  const [reply] = await once(socket, "data");
  socket.destroy();
  return `${reply.toString().slice(9, 12)} ${key}`;
}

const publicKeyOf = (certificate) => new X509Certificate(certificate).publicKey.export({ format: "jwk" }).x;

test.concurrent.skipIf(!findTool("openssl")).each([1, 2])(
  "with %d workers, check and the reload agree, and the gateway always serves",
  async (workers) => {
    await using origin = await startOrigin();
    const pairs = [0, 1, 2].map(() => makeCertificate("DNS:site.test"));
    using home = folder(filesOf(origin.url, pairs, 0, { pair: 0, accessLog: "off", accidents: [] }));
    await using gateway = await launch(home.dir, { flags: ["--workers", `${workers}`] });
    await using load = steadyLoad(gateway.port, { pause: 10 });
    const verdicts = new Set();
    let serving = { version: 0, pair: 0 };

    for (const [index, change] of fc
      .sample(round, { seed: SEED + workers, numRuns: ROUNDS, unbiased: true })
      .entries()) {
      const version = index + 1;
      for (const [name, text] of Object.entries(filesOf(origin.url, pairs, version, change))) {
        if (text === undefined) fs.rmSync(path.join(home.dir, name), { force: true });
        else fs.writeFileSync(path.join(home.dir, name), text);
      }
      const check = await Bun.spawn([...SLUICE, "check", home.dir], { stdout: "ignore", stderr: "ignore" }).exited;
      const reloaded = await reloadAfter(gateway, () => gateway.child.kill("SIGHUP"));
      const story = `FUZZ_SEED=${SEED}, round ${version}: ${JSON.stringify(change)}`;
      expect(check, story).toBe(reloaded ? 0 : 1);
      verdicts.add(reloaded);
      if (reloaded) serving = { version, pair: change.pair };
      for (let i = 0; i < 2 * workers; i++) {
        expect((await gateway.send()).headers["x-version"], story).toBe(`${serving.version}`);
        expect(await servedKey(gateway.tlsPort), story).toBe(`200 ${publicKeyOf(pairs[serving.pair].cert)}`);
      }
    }
    expect([...verdicts].sort()).toEqual([false, true]);
    expect((await load.stop()).filter(({ status }) => status !== 200)).toEqual([]);
    expect([...logged(gateway, "worker"), ...logged(gateway, "uncaught"), ...logged(gateway, "unexpectedly")]).toEqual(
      [],
    );
  },
  ROUNDS * 10_000,
);
