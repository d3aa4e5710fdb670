import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import { loadConfig } from "../config/load.ts";

/** The errors that `sluice check` would find in a policy file. */
export async function errorsIn(toml: string): Promise<Diagnostic[]> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-import-"));
  try {
    fs.mkdirSync(path.join(dir, "policies"));
    fs.writeFileSync(path.join(dir, "policies/imported.toml"), toml);
    const { diagnostics } = await loadConfig({ dir });
    return diagnostics.filter(({ severity }) => severity === "error");
  } finally {
    fs.rmSync(dir, { recursive: true, force: true });
  }
}
