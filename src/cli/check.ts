import { formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import { loadConfig } from "../config/load.ts";
import { preflight } from "../server/preflight.ts";
import { defineCommand, FOLDER_FLAGS, useColor } from "./command.ts";

function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

export const command = defineCommand({
  summary: "Load everything, plugins too, and print all errors and warnings",
  args: ["[DIR]"],
  flags: {
    ...FOLDER_FLAGS,
    strict: { description: "Fail on warnings too" },
    json: { description: "Print the result as JSON" },
  },
  details: "It opens no port, so it is safe beside a running gateway.",
  async run({ args: [dir = "."], flags }) {
    const { snapshot, diagnostics } = preflight(
      await loadConfig({ dir, policiesDir: flags.policies, pluginsDir: flags.plugins }),
    );
    const errors = diagnostics.filter(({ severity }) => severity === "error").length;
    const warnings = diagnostics.length - errors;
    const ok = snapshot !== undefined && !(flags.strict && warnings > 0);
    const [endpoints, apis] = [snapshot?.endpoints.length ?? 0, snapshot?.apis.length ?? 0];

    if (flags.json) {
      process.stdout.write(`${JSON.stringify({ ok, endpoints, apis, errors, warnings, diagnostics }, null, 2)}\n`);
      return ok ? 0 : 1;
    }
    if (diagnostics.length > 0)
      process.stderr.write(`${formatDiagnostics(diagnostics, { color: useColor(process.stderr) })}\n`);
    const warned = warnings > 0 ? `, ${count(warnings, "warning")}` : "";
    if (ok) process.stdout.write(`OK: ${count(endpoints, "endpoint")}, ${count(apis, "API")}${warned}\n`);
    else process.stderr.write(`Failed: ${count(errors, "error")}${warned}${errors === 0 ? " (--strict)" : ""}\n`);
    return ok ? 0 : 1;
  },
});
