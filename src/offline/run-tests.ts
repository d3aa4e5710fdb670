import path from "node:path";
import { type Diagnostic, Report } from "../config/diagnostics/diagnostics.ts";
import { type LoadOptions, loadConfig } from "../config/load.ts";
import { Files } from "../config/read/files.ts";
import { loadCases } from "./cases.ts";
import { type CaseResult, CaseRun } from "./run-case.ts";

export interface TestRun {
  /** The errors that kept the cases from running. */
  readonly diagnostics: readonly Diagnostic[];
  readonly cases: readonly CaseResult[];
}

/** Runs a gateway folder's cases; with `filter`, those whose name or file holds that text. `strict` fails mistakes. */
export async function runTests(options: LoadOptions, filter = "", strict = false): Promise<TestRun> {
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
  const { snapshot } = loaded;
  if (snapshot === undefined || diagnostics.length > 0) return { diagnostics, cases: [] };

  const site = { ...snapshot, redact: (text: string) => report.secrets.redact(snapshot.redact(text)) };
  const scopes = [snapshot.router.unrouted, ...snapshot.endpoints.map(({ unrouted }) => unrouted), ...snapshot.apis];
  const behaviours = new Set(scopes.flatMap(({ policies }) => policies.map(({ behaviour }) => behaviour)));
  const cases: CaseResult[] = [];
  for (const testCase of chosen) {
    cases.push(await new CaseRun(site, testCase).result(strict));
    for (const behaviour of behaviours) behaviour.reset?.();
  }
  return { diagnostics, cases };
}
