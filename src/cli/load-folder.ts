import { formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import { type LoadOptions, loadConfig } from "../config/load.ts";
import type { Snapshot } from "../config/snapshot.ts";
import { useColor } from "./command.ts";

/** For commands that read a folder. Its errors are printed, and end the command; its warnings are left to `check`. */
export async function loadFolder(options: LoadOptions): Promise<Snapshot> {
  const { snapshot, diagnostics } = await loadConfig(options);
  if (snapshot) return snapshot;
  const errors = diagnostics.filter(({ severity }) => severity === "error");
  process.stderr.write(`${formatDiagnostics(errors, { color: useColor(process.stderr) })}\n`);
  throw new Error(`the gateway folder "${options.dir}" does not load`);
}
