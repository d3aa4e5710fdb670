import path from "node:path";
import { type Diagnostic, Report } from "../config/diagnostics.ts";
import { Files } from "../config/files.ts";
import { type LoadOptions, loadConfig } from "../config/load.ts";
import { loadCases } from "./cases.ts";
import { type CaseResult, CaseRun } from "./run-case.ts";

export interface TestRun {
  /** The errors that kept the cases from running. */
  readonly diagnostics: readonly Diagnostic[];
  readonly cases: readonly CaseResult[];
}

/** Runs a gateway folder's cases; with `filter`, those whose name or file holds that text. */
export async function runTests(options: LoadOptions, filter = ""): Promise<TestRun> {
  const loaded = await loadConfig(options);
  const files = new Files(options.dir);
  const report = new Report();
  const policiesDir = path.resolve(options.policiesDir ?? path.join(options.dir, "policies"));
  const written = files.realPath(policiesDir) ? loadCases(files, policiesDir, report) : [];
  const chosen = written.filter(({ name, source }) => name.includes(filter) || source.file.includes(filter));
  if (chosen.length === 0 && loaded.snapshot && !report.failed) {
    const where = files.show(policiesDir);
    if (written.length > 0) report.error(where, `no case has "${filter}" in its name or its file's`, "check --filter");
    else
      report.error(where, "there are no test cases in this folder", "add a file such as app.test.toml with a [[test]]");
  }
  const diagnostics = [...loaded.diagnostics, ...report.diagnostics()].filter(({ severity }) => severity === "error");

  const cases: CaseResult[] = [];
  let { snapshot } = loaded;
  for (const testCase of diagnostics.length > 0 ? [] : chosen) {
    snapshot ??= (await loadConfig({ ...options, replay: loaded.record })).snapshot;
    if (snapshot === undefined) throw new Error("the configuration loaded once, but not a second time");
    const { redact } = snapshot;
    const run = new CaseRun({ ...snapshot, redact: (text) => report.secrets.redact(redact(text)) }, testCase);
    cases.push(await run.result());
    // A plugin's own variables last as long as its snapshot, and one case must not see another's.
    if (run.simulation.ranPlugin) snapshot = undefined;
  }
  return { diagnostics, cases };
}
