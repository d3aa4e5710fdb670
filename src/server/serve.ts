import { randomBytes } from "node:crypto";
import tty from "node:tty";
import { loadConfig } from "../config/load.ts";
import type { LogStyle } from "../log/diagnostic-log.ts";
import { LogOutput } from "../log/output.ts";
import { preflight } from "./preflight.ts";
import { logDiagnostics, printDiagnostics } from "./report.ts";
import { catchSignals, type Signals } from "./signals.ts";
import { type Addresses, Supervisor } from "./supervisor.ts";
import type { ConfigSource } from "./thread-protocol.ts";
import { logUncaught } from "./uncaught.ts";

export interface ServeOptions extends Omit<ConfigSource, "fallbackSecret"> {
  /** Called once every worker listens. */
  readonly onReady?: (addresses: Addresses) => void;
}

/** Runs a gateway until a signal stops it, and resolves to the exit code. The caller must then exit. */
export async function serve(options: ServeOptions): Promise<number> {
  const output = new LogOutput(logStyle());
  const signals = catchSignals();
  const stopLogging = logUncaught(output.log);
  try {
    return await Promise.race([run(options, output, signals).finally(() => output.close()), signals.abort]);
  } finally {
    stopLogging();
    signals.release();
  }
}

async function run({ onReady, ...folders }: ServeOptions, output: LogOutput, signals: Signals): Promise<number> {
  // Made once, so that tokens signed with it hold on every worker and after every reload.
  const supervisor = await start({ ...folders, fallbackSecret: randomBytes(32).toString("base64url") }, output);
  if (supervisor === undefined) return 1;
  signals.handle({
    SIGHUP: () => supervisor.reload(),
    SIGUSR1: () => supervisor.reopenLogs(),
    SIGUSR2: () => {},
  });
  onReady?.(supervisor.addresses);
  await signals.stop;
  await supervisor.stop();
  return 0;
}

/** A failure to start is for a person, so it is plain text wherever it goes. */
async function start(source: ConfigSource, output: LogOutput): Promise<Supervisor | undefined> {
  const { snapshot, diagnostics, record } = preflight(await loadConfig(source));
  if (snapshot === undefined) {
    printDiagnostics(output, diagnostics);
    return undefined;
  }
  logDiagnostics(output, diagnostics);
  try {
    return await Supervisor.start(source, output, { snapshot, record }, diagnostics);
  } catch (error) {
    output.write("diagnostic", `sluice: ${snapshot.redact((error as Error).message)}\n`, 1);
    return undefined;
  }
}

function logStyle(): LogStyle {
  if (!tty.isatty(2)) return "json";
  return process.env.NO_COLOR || process.env.TERM === "dumb" ? "text" : "color";
}
