import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { folder, SLUICE, sluice, startGateway, writeFiles } from "../support/gateway.ts";
import { HOST, startOrigin } from "../support/http.ts";
import { launch, logged } from "../support/runtime.ts";
import { findTool } from "../support/tools.ts";

const taskset = process.platform === "linux" && findTool("taskset");
const SITE = { "policies/site.toml": `upstream = "http://${HOST}:1"\n` };

function expectFailure(files, flags, message, code = 1) {
  using home = folder(files);
  const defaults = Object.entries({ "--listen": `${HOST}:0`, "--admin": "off" }).filter(
    ([flag]) => !flags.includes(flag),
  );
  const { status, stdout, stderr } = sluice(["run", ...defaults.flat(), ...flags], { cwd: home.dir });
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at |"level":"error"/m);
  expect({ status, stdout }).toEqual({ status: code, stdout: "" });
}

describe("a start that fails says why", () => {
  const logTo = (target) => ({ ...SITE, "policies/gateway.toml": `[gateway]\naccess_log = "${target}"` });
  test.each([
    ["a missing folder", {}, [], /policies/, 1],
    ["a bad file", { "policies/a.toml": `${SITE["policies/site.toml"]}[cros]` }, [], /^policies\/a\.toml:2:\d+: /, 1],
    ["a log in a missing folder", logTo("no/a.log"), [], /access log .*no\/a\.log: its folder does not exist/, 1],
    ["a log that is a folder", logTo(".."), [], /access log .*: it is a folder/, 1],
    ["a bad --listen", SITE, ["--listen", "a:b"], /--listen/, 2],
    ["a bad --workers", SITE, ["--workers", "0"], /--workers/, 2],
  ])("%s", (_, files, flags, message, code) => expectFailure(files, flags, message, code));

  test.each([1, 2])("a port that a gateway with %d workers holds is never shared", async (workers) => {
    await using holder = await startGateway({ workers });
    const taken = new RegExp(`:${holder.port}.*(taken|in use)`);
    for (const own of ["1", "2"]) expectFailure(SITE, ["--listen", `${HOST}:${holder.port}`, "--workers", own], taken);
    expectFailure(SITE, ["--admin", `${HOST}:${holder.adminPort}`], /admin listener.*in use/);
  });
});

test("workers share one port that the system picked", async () => {
  await using origin = await startOrigin();
  // Each worker has its own instance of a plugin, and so its own random number.
  const script = `const id = crypto.randomUUID(); export const onResponse = (r) => { r.headers.set("x-worker", id); };`;
  using home = folder({
    "policies/site.toml": `upstream = "${origin.url}"\n[plugin]\nscript = "id.js"`,
    "plugins/id.js": script,
  });
  await using gateway = await launch(home.dir, { flags: ["--workers", "3"] });
  const replies = await Promise.all(Array.from({ length: 90 }, () => gateway.send()));
  expect(new Set(replies.map(({ headers }) => headers["x-worker"])).size).toBe(process.platform === "linux" ? 3 : 1);
});

test.skipIf(!taskset)("auto is one worker for each core that the process may use", async () => {
  using home = folder(SITE);
  const [, core] = fs.readFileSync("/proc/self/status", "utf8").match(/Cpus_allowed_list:\s*(\d+)/);
  const command = [taskset, "-c", core, ...SLUICE, "run"];
  await using gateway = await launch(home.dir, { command, flags: ["--workers", "auto"] });
  expect(logged(gateway, "listening")[0].workers).toBe(1);
});

// Only a compiled binary can do this, and `npm test` always has one.
test.skipIf(!process.env.SLUICE_BINARY)(
  "the binary alone, with no Bun or Node, runs init, check and a plugin",
  async () => {
    await using origin = await startOrigin();
    using home = folder();
    const binary = path.join(home.dir, "sluice");
    fs.copyFileSync(SLUICE[0], binary);
    const env = { PATH: home.dir };
    const run = (command) => spawnSync(binary, [command], { cwd: home.dir, env, encoding: "utf8" });
    expect([run("init").status, run("check").status]).toEqual([0, 0]);

    const starter = fs.readFileSync(path.join(home.dir, "policies/app.toml"), "utf8");
    writeFiles(home.dir, {
      "policies/app.toml": starter.replace(/^upstream = .*/m, `upstream = "${origin.url}"`),
      "bunfig.toml": 'preload = ["./stray.js"]',
      "stray.js": "process.exit(9)",
      ".env": "STRAY=1",
    });
    for (const workers of ["1", "2"]) {
      await using gateway = await launch(home.dir, { command: [binary, "run"], flags: ["--workers", workers], env });
      for (const [target, hello] of [
        ["/hello", "world"],
        ["/plain", undefined],
      ]) {
        const reply = await gateway.send(target);
        expect([reply.status, reply.headers.hello, origin.seen.at(-1).headers.hello]).toEqual([200, hello, hello]);
      }
    }

    writeFiles(home.dir, { "policies/stray.toml": 'hosts = ["stray.test"]\nupstream = "http://a:${env:STRAY}"' });
    expect(run("check")).toMatchObject({ status: 1, stderr: expect.stringContaining("STRAY") });
  },
);
