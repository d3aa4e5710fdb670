import { randomBytes } from "node:crypto";
import tty from "node:tty";
import { loadConfig } from "../config/load.ts";
import type { LogStyle } from "../log/diagnostic-log.ts";
import { LogOutput } from "../log/output.ts";
import { reportReady, takeInheritance } from "./handover.ts";
import { PidFile } from "./pid-file.ts";
import { preflight } from "./preflight.ts";
import { logDiagnostics, printDiagnostics } from "./report.ts";
import { catchSignals, type Signals } from "./signals.ts";
import { Succession } from "./succession.ts";
import { type Addresses, Supervisor } from "./supervisor.ts";
import type { ConfigSource } from "./thread-protocol.ts";
import { logUncaught } from "./uncaught.ts";

export interface ServeOptions extends Omit<ConfigSource, "fallbackSecret"> {
  readonly pidFile?: string | undefined;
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

async function run(
  { onReady, pidFile: pidPath, ...folders }: ServeOptions,
  output: LogOutput,
  signals: Signals,
): Promise<number> {
  const { log } = output;
  using pidFile = pidPath === undefined ? undefined : new PidFile(pidPath, log);
  const succession = new Succession(log, () => pidFile?.publish());
  const started = await start(folders, pidFile, output).catch((error: Error) => {
    // A failure to start is for a person, so it is plain text wherever it goes.
    output.write("diagnostic", `sluice: ${log.redact(error.message)}\n`, 1);
  });
  if (started === undefined) return 1;
  const { supervisor, fallbackSecret } = started;
  signals.handle({
    SIGHUP: () => supervisor.reload(),
    SIGUSR1: () => supervisor.reopenLogs(),
    SIGUSR2: () => succession.begin({ fallbackSecret, ports: supervisor.ports }),
  });
  onReady?.(supervisor.addresses);
  await Promise.race([signals.stop, succession.done]);
  await supervisor.stop(await succession.end());
  return 0;
}

/** Undefined if the files have errors, which it prints. */
async function start(
  folders: Omit<ConfigSource, "fallbackSecret">,
  pidFile: PidFile | undefined,
  output: LogOutput,
): Promise<{ supervisor: Supervisor; fallbackSecret: string } | undefined> {
  const inheritance = takeInheritance();
  // Made once, so that tokens signed with it hold on every worker, and after every reload and replacement.
  const fallbackSecret = inheritance?.fallbackSecret ?? randomBytes(32).toString("base64url");
  const source = { ...folders, fallbackSecret };
  const { snapshot, diagnostics, record } = preflight(await loadConfig(source));
  if (snapshot === undefined) {
    printDiagnostics(output, diagnostics);
    return undefined;
  }
  logDiagnostics(output, diagnostics);
  if (process.env.BUN_OPTIONS) output.log.warn("BUN_OPTIONS is set, and can change how the gateway runs");
  pidFile?.tryWriting();
  const supervisor = await Supervisor.start(source, output, { snapshot, record }, diagnostics, inheritance?.ports);
  pidFile?.publish();
  if (inheritance !== undefined) reportReady();
  return { supervisor, fallbackSecret };
}

function logStyle(): LogStyle {
  if (!tty.isatty(2)) return "json";
  return process.env.NO_COLOR || process.env.TERM === "dumb" ? "text" : "color";
}
