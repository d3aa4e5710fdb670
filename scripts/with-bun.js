// Makes a checkout ready, with only Node and npm: installs what is missing and generates the sandbox. Then it runs
// Bun with its arguments, if there are any.
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";
import { findBun, runBun } from "../bin/bun.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

function manifest(folder) {
  const file = path.join(ROOT, folder, "package.json");
  return fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, "utf8")) : undefined;
}

function isInstalled() {
  const { dependencies, devDependencies } = manifest(".");
  const pinned = Object.entries({ ...dependencies, ...devDependencies });
  return pinned.every(([name, version]) => manifest(`node_modules/${name}`)?.version === version);
}

/** Its output goes to stderr, since `npm pack` prints its result on stdout. */
function run(command, args, options = {}) {
  const { status, error } = spawnSync(command, args, { cwd: ROOT, stdio: ["ignore", 2, 2], ...options });
  if (error) console.error(`Could not run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

// That install runs `prepare`, which is this script again.
if (!isInstalled() && !process.env.SLUICE_INSTALLING) {
  // The flags undo what the npm command that started this one may have passed down.
  const flags = ["--include=dev", "--no-save", "--no-global", "--no-dry-run", "--no-audit", "--no-fund"];
  const env = { ...process.env, SLUICE_INSTALLING: "1", npm_config_prefix: undefined };
  run("npm", ["install", ...flags], { env, shell: process.platform === "win32" });
}

const bun = findBun();
if (bun !== undefined) run(bun, ["scripts/build-sandbox.ts"]);
if (bun === undefined || process.argv.length > 2) runBun(process.argv.slice(2));
