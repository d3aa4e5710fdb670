/** What a configuration needs of this machine, beyond the files that it reads. `check`, a start and a reload all ask. */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import type { Loaded } from "../config/load.ts";
import { ledgerFile, ledgerProblem } from "../limits/quota/ledger.ts";
import { accessLogProblem } from "../log/access-file.ts";
import type { SourcePosition } from "../policy/api.ts";
import { storedQuota } from "./ledger-thread.ts";

/** `loaded`, with what would go wrong in serving it. It leaves nothing behind. */
export function preflight(loaded: Loaded, { ledgerIsOpen = false } = {}): Loaded {
  const { snapshot } = loaded;
  if (snapshot === undefined) return loaded;
  const { accessLog, maxSpill, stateDir } = snapshot.gateway;
  const diagnostics: Diagnostic[] = [...loaded.diagnostics];

  const spill = maxSpill > 0 ? spillProblem() : undefined;
  if (spill !== undefined) {
    const hint = "large bodies will be refused; set TMPDIR to a folder that this user can write";
    diagnostics.push({ severity: "warning", file: "sluice", message: spill, hint });
  }
  const fail = (place: SourcePosition | undefined, problem: string | undefined): void => {
    if (problem === undefined) return;
    diagnostics.push({ severity: "error", file: "sluice", ...place, message: snapshot.redact(problem) });
  };
  const { origins } = snapshot.gatewayKeys;
  fail(origins.access_log, accessLogProblem(accessLog));
  const quota = ledgerIsOpen ? undefined : storedQuota(snapshot);
  if (quota !== undefined) fail(origins.state_dir ?? quota.source, ledgerProblem(ledgerFile(stateDir)));
  const failed = diagnostics.some(({ severity }) => severity === "error");
  return { ...loaded, diagnostics, snapshot: failed ? undefined : snapshot };
}

function spillProblem(): string | undefined {
  const file = path.join(os.tmpdir(), `sluice-spill-${crypto.randomUUID()}`);
  try {
    fs.writeFileSync(file, "x", { flag: "wx", mode: 0o600 });
    return undefined;
  } catch (error) {
    return `cannot write spill files in ${os.tmpdir()}: ${(error as NodeJS.ErrnoException).code}`;
  } finally {
    if (fs.existsSync(file)) fs.rmSync(file);
  }
}
