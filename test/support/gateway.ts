// Runs a real gateway before real origins, on loopback. SLUICE_BINARY names the compiled binary, which `npm test`
// builds first; without it the gateway runs from source.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { connect, freePort, HOST, request, startOrigin, until } from "./http.ts";

export const ROOT = path.resolve(import.meta.dir, "../..");
export const SLUICE = process.env.SLUICE_BINARY
  ? [path.resolve(process.env.SLUICE_BINARY)]
  : [process.execPath, path.join(ROOT, "src/main.ts")];

export function writeFiles(dir, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(dir, name)), { recursive: true });
    fs.writeFileSync(path.join(dir, name), content);
  }
}

/** A temporary folder, for `using`. */
export function folder(files = {}) {
  const dir = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), "sluice-test-")));
  writeFiles(dir, files);
  return { dir, [Symbol.dispose]: () => fs.rmSync(dir, { recursive: true, force: true }) };
}

/** Runs a command that ends by itself. */
export function sluice(args, { cwd = ROOT, env = {} } = {}) {
  const options = { cwd, env: { ...process.env, NO_COLOR: "1", ...env }, encoding: "utf8", timeout: 60_000 };
  const { status, stdout, stderr } = spawnSync(SLUICE[0], [...SLUICE.slice(1), ...args], options);
  return { status, stdout, stderr };
}

/**
 * A gateway and its origin, for `await using`.
 * - `toml`: policies/case.toml, after its `upstream` line. `gateway`: the keys of `[gateway]`.
 * - `files`: more files, or replacements; an object, or a function of the origin's URL.
 * - `origin`: see `startOrigin`. `upstream`: a URL or a list, in place of the origin's.
 */
export async function startGateway({ toml = "", gateway = "", files = {}, origin, upstream, workers = 1, env } = {}) {
  const server = await startOrigin(origin);
  const home = folder({
    "policies/gateway.toml": `[gateway]\n${gateway}\n`,
    "policies/case.toml": `upstream = ${JSON.stringify(upstream ?? server.url)}\n${toml}\n`,
    ...(typeof files === "function" ? files(server.url) : files),
  });
  const [port, adminPort] = [await freePort(), await freePort()];
  const flags = ["--listen", `${HOST}:${port}`, "--admin", `${HOST}:${adminPort}`, "--workers", `${workers}`];
  const child = spawn(SLUICE[0], [...SLUICE.slice(1), "run", home.dir, ...flags], {
    cwd: home.dir,
    env: { ...process.env, NO_COLOR: "1", ...env },
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) child[name].on("data", (chunk) => (output[name] += chunk));
  const exited = once(child, "close");

  const handle = {
    dir: home.dir,
    port,
    adminPort,
    url: `http://${HOST}:${port}`,
    child,
    exited,
    origin: server,
    seen: server.seen,
    send: (target = "/", options = {}) => request(port, target, options),
    admin: (target, options = {}) => request(adminPort, target, options),
    connect: () => connect(port),
    stderr: () => output.stderr,
    /** The access log, once it has `count` entries. */
    async accessLog(count = 1) {
      const lines = () => output.stdout.split("\n").slice(0, -1);
      await until(() => lines().length >= count, `${count} access log entries`);
      return lines().map((line) => JSON.parse(line));
    },
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await exited;
      await server[Symbol.asyncDispose]();
      home[Symbol.dispose]();
    },
  };
  try {
    await until(async () => {
      if (child.exitCode !== null) throw new Error(`the gateway exited: ${output.stderr}`);
      return (await handle.admin("/readyz").catch(() => undefined))?.status === 200;
    }, "the gateway to be ready");
  } catch (error) {
    await handle[Symbol.asyncDispose]();
    throw error;
  }
  return handle;
}

/** The name in a default fault body. */
export function faultName(reply) {
  return JSON.parse(reply.text).fault.detail.errorcode.split(".").at(-1);
}
