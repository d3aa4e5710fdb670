import { type Diagnostic, formatDiagnostics } from "../config/diagnostics/diagnostics.ts";
import type { LogOutput } from "../log/output.ts";

/** As `sluice check` prints them. */
export function printDiagnostics(output: LogOutput, diagnostics: readonly Diagnostic[]): void {
  if (diagnostics.length === 0) return;
  const text = formatDiagnostics(diagnostics, { color: output.log.style === "color" });
  output.write("diagnostic", `${text.trimEnd()}\n`, diagnostics.length);
}

/** Printed for a person, or an entry each for a collector. */
export function logDiagnostics(output: LogOutput, diagnostics: readonly Diagnostic[]): void {
  if (output.log.style !== "json") return printDiagnostics(output, diagnostics);
  for (const { severity, file, line, column, message, hint, source } of diagnostics) {
    const place = line === undefined ? file : `${file}:${line}:${column}`;
    output.log[severity === "error" ? "error" : "warn"](`${place}: ${message}`, { source, hint });
  }
}
