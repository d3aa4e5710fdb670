/**
 * Installs the package outside the checkout, from `npm pack`'s tarball and from a git URL, and checks each time that
 * `sluice demo` runs a plugin and stops cleanly. It takes the working tree, so changes need not be committed.
 */
import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { $ } from "bun";
import { ROOT } from "./build.ts";

const DEMO_TIMEOUT_MS = 60_000;

// What a user's shell has: no Bun of this checkout's, and no settings from the npm that may be running this script.
const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("npm_"))),
  PATH: process.env.PATH?.split(path.delimiter)
    .filter((folder) => !folder.includes("node_modules"))
    .join(path.delimiter),
};
$.env(env);

async function copyToRepository(folder: string): Promise<void> {
  const listed = await $`git ls-files -z --cached --others --exclude-standard`.cwd(ROOT).text();
  for (const file of listed.split("\0").filter((name) => name !== "" && fs.existsSync(path.join(ROOT, name)))) {
    fs.cpSync(path.join(ROOT, file), path.join(folder, file));
  }
  const author = ["-c", "user.name=check", "-c", "user.email=check@localhost", "-c", "commit.gpgsign=false"];
  await $`git init -q && git add -A && git ${author} commit -qm "Working tree"`.cwd(folder).quiet();
}

async function checkDemo(command: string, cwd: string): Promise<void> {
  await Bun.write(path.join(cwd, "bunfig.toml"), 'preload = ["./a-stray-file-that-must-not-be-read.js"]');
  const demo = Bun.spawn([command, "demo"], { cwd, env, stderr: "inherit", timeout: DEMO_TIMEOUT_MS });
  try {
    let printed = "";
    for await (const chunk of demo.stdout.values({ preventCancel: true })) {
      printed += Buffer.from(chunk);
      if (/Dashboard: .*\n/.test(printed)) break;
    }
    const [, gateway, dashboard] = /Gateway: +(\S+)\nDashboard: +(\S+)/.exec(printed) ?? [];
    assert(gateway && dashboard, `the demo printed no addresses:\n${printed}`);

    const reply = await fetch(`${gateway}/hello`);
    const echoed = (await reply.json()) as { headers?: Record<string, string> };
    assert.deepEqual([reply.headers.get("hello"), echoed.headers?.hello], ["world", "world"], "the plugin did not run");
    assert.equal((await fetch(dashboard)).status, 200, "the dashboard is missing");
  } finally {
    demo.kill("SIGTERM");
  }
  assert.equal(await demo.exited, 0, "the demo did not stop cleanly");
}

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-install-"));
try {
  const repository = path.join(scratch, "repository");
  await copyToRepository(repository);
  const tarball = await $`npm pack --silent --pack-destination ${scratch}`.cwd(repository).text();
  const sources = { tarball: path.join(scratch, tarball.trim()), git: `git+${pathToFileURL(repository)}` };

  for (const [name, source] of Object.entries(sources)) {
    const project = path.join(scratch, `from ${name}`);
    await Bun.write(path.join(project, "package.json"), "{}");
    await $`npm install --no-audit --no-fund ${source}`.cwd(project);
    await checkDemo(path.join(project, "node_modules/.bin/sluice"), project);
    console.log(`Installed from ${name}: the demo runs a plugin.`);
  }
} finally {
  fs.rmSync(scratch, { recursive: true, force: true });
}
