// Finds and runs the Bun that npm installed with this package. It is plain JavaScript because Node runs it.
import { spawn } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import os from "node:os";
import path from "node:path";
import tty from "node:tty";

const PLATFORM = process.platform === "win32" ? "windows" : process.platform;
const ARCH = process.arch === "arm64" ? "aarch64" : process.arch;
const MIN_EXECUTABLE_BYTES = 1024 * 1024;

/**
 * Bun's install script moves the executable out of its platform package and over a small placeholder. Where npm runs
 * no install scripts, it stays where it was.
 */
export function findBun() {
  const bun = folderOf("bun", import.meta.url);
  if (bun === undefined) return undefined;
  const candidates = [path.join(bun, "bin/bun.exe")];
  for (const libc of usesMusl() ? ["-musl", ""] : [""]) {
    const folder = folderOf(`@oven/bun-${PLATFORM}-${ARCH}${libc}`, path.join(bun, "package.json"));
    if (folder !== undefined) candidates.push(path.join(folder, PLATFORM === "windows" ? "bin/bun.exe" : "bin/bun"));
  }
  return candidates.find((file) => fs.statSync(file, { throwIfNoEntry: false })?.size > MIN_EXECUTABLE_BYTES);
}

/** Becomes Bun where Node can (22.15 and later). Otherwise it stays as Bun's parent and passes signals on. */
export function runBun(args) {
  const bun = findBun() ?? fail('Bun is missing. Install again, without "--omit=optional".');
  if (PLATFORM !== "windows") process.execve?.(bun, [bun, ...args], process.env);

  const child = spawn(bun, ["--no-orphans", ...args], { stdio: "inherit" });
  child.on("error", (error) => fail(`could not start ${bun}: ${error.message}`));
  child.on("exit", (code, signal) => process.exit(code ?? 128 + os.constants.signals[signal]));
  for (const signal of ["SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
  // A terminal sends Ctrl-C to the child too, and a second one would cut its shutdown short.
  process.on("SIGINT", () => [0, 1, 2].some(tty.isatty) || child.kill("SIGINT"));
}

function fail(message) {
  console.error(`sluice: ${message}`);
  process.exit(1);
}

function folderOf(name, from) {
  try {
    return path.dirname(createRequire(from).resolve(`${name}/package.json`));
  } catch {
    return undefined;
  }
}

function usesMusl() {
  return PLATFORM === "linux" && process.report.getReport().header.glibcVersionRuntime === undefined;
}
