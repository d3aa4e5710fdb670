import { expect, test } from "bun:test";
import fs from "node:fs";
import path from "node:path";
import { folder, sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { HOST } from "../support/http.ts";
import { logged, reloadAfter } from "../support/runtime.ts";

const KEY = "a-key-of-some-length";
const AUTH = `[gateway.auth]\napi_keys = { a = "${KEY}" }\n`;
const TOKEN = `[gateway]\nadmin_token = "${KEY}-admin"\n`;
const deny = (...ranges) => `[gateway.ip]\ndeny = ${JSON.stringify(ranges)}\n`;

test.concurrent("a reload names each protection that it removes or weakens, and its file", async () => {
  await using gateway = await startGateway();
  const file = path.join(gateway.dir, "policies/gateway.toml");
  const change = (text) =>
    reloadAfter(gateway, () => {
      if (text === undefined) fs.rmSync(file);
      else fs.writeFileSync(file, text);
      gateway.child.kill("SIGHUP");
    });
  for (const [before, after, named] of [
    [AUTH, undefined, /\[auth\]/],
    [AUTH, `${AUTH}dry_run = true`, /\[auth\].*dry/],
    [TOKEN, "[gateway]", /admin_token/],
    [deny("192.0.2.0/24", "198.51.100.7"), deny("198.51.100.7"), /192\.0\.2\.0\/24/],
    [deny("192.0.2.7"), deny("192.0.2.0/24") + AUTH, undefined],
    [AUTH, `# Only a comment is new.\n${AUTH}`, undefined],
  ]) {
    expect(await change(before)).toBe(true);
    const earlier = logged(gateway, "protection").length;
    expect(await change(after)).toBe(true);
    const warning = named && { level: "warn", change: expect.stringMatching(named), file: "policies/gateway.toml" };
    expect(logged(gateway, "protection").slice(earlier)).toMatchObject(warning ? [warning] : []);
  }
  expect(gateway.stderr()).not.toContain(KEY);
});

test.concurrent("check and a reload refuse the same access logs, and check creates none", async () => {
  await using gateway = await startGateway();
  fs.symlinkSync("missing/far.log", path.join(gateway.dir, "dangling.log"));
  const settings = (target) => ({ "policies/gateway.toml": `[gateway]\naccess_log = "${target}"` });
  for (const target of ["../missing/a.log", "..", "case.toml/a.log", "../dangling.log"]) {
    expect(await reloadAfter(gateway, () => writeFiles(gateway.dir, settings(target)))).toBe(false);
    const stderr = expect.stringMatching(/^policies\/gateway\.toml:2:\d+: cannot write the access log/);
    expect(sluice(["check", gateway.dir])).toMatchObject({ status: 1, stderr });
  }
  using home = folder({ ...settings("../a.log"), "policies/a.toml": `upstream = "http://${HOST}:1"` });
  expect([sluice(["check", home.dir]).status, fs.readdirSync(home.dir)]).toEqual([0, ["policies"]]);
});

test.concurrent("an unusable spill folder is a warning at the start, and in check", async () => {
  const env = { TMPDIR: "/no/such/folder" };
  await using gateway = await startGateway({ env });
  expect(logged(gateway, "cannot write spill files in /no/such/folder")).toMatchObject([{ level: "warn" }]);
  const stderr = expect.stringContaining("cannot write spill files");
  expect(sluice(["check", gateway.dir], { env })).toMatchObject({ status: 0, stderr });
});
