/** What a configuration needs of this machine, beyond the files that it reads. `check`, a start and a reload all ask. */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import type { Loaded } from "../config/load.ts";
import { accessLogProblem } from "../log/access-file.ts";

/** `loaded`, with what would go wrong in serving it. It leaves nothing behind. */
export function preflight(loaded: Loaded): Loaded {
  const { snapshot } = loaded;
  if (snapshot === undefined) return loaded;
  const { accessLog, maxSpill } = snapshot.gateway;
  const diagnostics: Diagnostic[] = [...loaded.diagnostics];

  const spill = maxSpill > 0 ? spillProblem() : undefined;
  if (spill !== undefined) {
    const hint = "large bodies will be refused; set TMPDIR to a folder that this user can write";
    diagnostics.push({ severity: "warning", file: "sluice", message: spill, hint });
  }
  const log = accessLogProblem(accessLog);
  if (log !== undefined) {
    const place = snapshot.gatewayKeys.origins.access_log ?? { file: "sluice" };
    diagnostics.push({ severity: "error", ...place, message: snapshot.redact(log) });
  }
  return { ...loaded, diagnostics, snapshot: log === undefined ? snapshot : undefined };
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
