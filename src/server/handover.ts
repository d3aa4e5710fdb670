/**
 * Replacing the binary. The successor inherits the listening sockets themselves, since closing a socket resets the
 * connections in its backlog, even while another listens on the same port.
 */
import { spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { keepStreamsNonBlocking } from "../log/destination.ts";
import type { OpenPort } from "./ports.ts";

/** What one release tells the next, as JSON in `VARIABLE`. */
export interface Inheritance {
  readonly version: typeof VERSION;
  /** So that CSRF tokens outlive the replacement. */
  readonly fallbackSecret: string;
  readonly ports: readonly OpenPort[];
}

const VERSION = 1;
const VARIABLE = "SLUICE_HANDOVER";
/** The successor writes `READY` to this descriptor once it serves. The sockets follow it. */
const REPORT_FD = 3;
const READY = "ready\n";
const NO_ORPHANS = "BUN_FEATURE_FLAG_NO_ORPHANS";
const PATIENCE_MS = 60_000;

/** The command that started this process. Call it at the start, while the path still leads to the running binary. */
export function ownCommand(): string[] {
  const script = Bun.isStandaloneExecutable ? [] : [...process.execArgv, Bun.main];
  // `execPath` has followed the symbolic links, and an upgrade may be nothing but a changed link.
  const called = process.argv0.includes(path.sep) ? path.resolve(process.argv0) : Bun.which(process.argv0);
  const isThis = called !== null && fs.existsSync(called) && fs.realpathSync(called) === process.execPath;
  return [isThis ? called : process.execPath, ...script, ...process.argv.slice(2)];
}

/** Resolves to the successor's pid once it serves. Rejects with the reason, once it is gone. */
export async function startSuccessor(
  [binary = "", ...args]: readonly string[],
  { fallbackSecret, ports }: Omit<Inheritance, "version">,
  cancel: AbortSignal,
): Promise<number> {
  if (process.pid === 1) throw new Error("this is process 1, with which its container and a successor would end");
  if (process.execArgv.includes("--no-orphans") || process.env[NO_ORPHANS]) {
    throw new Error(`under --no-orphans or ${NO_ORPHANS}, the runtime would end a successor with this process`);
  }
  const sockets = ports.flatMap(({ fds }) => fds);
  const renumbered = ports.map((port) => ({ ...port, fds: port.fds.map((fd) => REPORT_FD + 1 + sockets.indexOf(fd)) }));
  const inheritance: Inheritance = { version: VERSION, fallbackSecret, ports: renumbered };
  const child = spawn(binary, args, {
    env: { ...process.env, [VARIABLE]: JSON.stringify(inheritance) },
    stdio: ["ignore", "inherit", "inherit", "pipe", ...sockets],
  });
  keepStreamsNonBlocking();

  const { promise, resolve, reject } = Promise.withResolvers<number>();
  let cause: string | undefined;
  const end = (why: string) => {
    cause = why;
    child.kill("SIGKILL");
  };
  const onCancel = () => end("the gateway is stopping");
  const timer = setTimeout(end, PATIENCE_MS, `it was not serving after ${PATIENCE_MS / 1000} s`);
  cancel.addEventListener("abort", onCancel);
  child.on("error", reject);
  child.on("exit", (code, signal) => reject(new Error(cause ?? `it exited with ${signal ?? `code ${code}`}`)));
  const report = child.stdio?.[REPORT_FD];
  report?.on("error", () => {}).on("data", (said) => `${said}` === READY && !cause && resolve(child.pid as number));
  try {
    return await promise;
  } finally {
    clearTimeout(timer);
    cancel.removeEventListener("abort", onCancel);
    report?.destroy();
  }
}

/** What the predecessor has handed over, if there is one. Throws an Error fit for the operator. */
export function takeInheritance(): Inheritance | undefined {
  const text = process.env[VARIABLE];
  if (text === undefined) return undefined;
  delete process.env[VARIABLE];
  try {
    const inheritance: Inheritance = JSON.parse(text);
    if (inheritance.version === VERSION) return inheritance;
  } catch {}
  throw new Error(`${VARIABLE} is not from a release whose ports this one can take over`);
}

/** Tells the predecessor to drain. */
export function reportReady(): void {
  try {
    fs.writeSync(REPORT_FD, READY);
    fs.closeSync(REPORT_FD);
  } catch {
    // It has died meanwhile, which leaves this process alone on the ports, as intended.
  }
}
