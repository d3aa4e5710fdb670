/** What a change would do, found by loading the folder with the changed file in the old one's place. */

import { type Change, compareSnapshots, describeChange } from "../../config/compare/index.ts";
import type { Diagnostic } from "../../config/diagnostics/diagnostics.ts";
import type { Path } from "../../config/edit/values.ts";
import { type LoadOptions, loadConfig } from "../../config/load.ts";
import { Source } from "../../config/read/source.ts";
import { runTests } from "../../offline/run-tests.ts";
import { POLICIES } from "../../policies/index.ts";
import type { Cases, Finding, Outcome } from "../api/edit-schema.ts";
import { withoutCredentials } from "../credentials.ts";
import type { Draft, Edit } from "./edits.ts";
import { checkExposure } from "./exposure.ts";
import { fileDiff } from "./file-diff.ts";
import { Folder } from "./folder.ts";
import type { Redact } from "./masks.ts";
import { checkFilesRead } from "./named-files.ts";
import { Refusal } from "./refusal.ts";

const LISTED = 100;

/** The source line is left out, as everywhere in the admin API. */
export function findingOf(
  { severity, file, line, column, message, hint }: Diagnostic,
  redact: Redact,
  field?: Path,
): Finding {
  const place = [file, line, column].filter(Boolean).join(":");
  return { severity, place, field: field ?? null, message: redact(message), hint: hint ? redact(hint) : null };
}

function fieldAt({ file, line, column = 1 }: Diagnostic, edit: Edit, { document, owner }: Draft): Path | undefined {
  if (owner === undefined || line === undefined || file !== edit.file.name) return undefined;
  const path = document.outline.pathAt(new Source(file, file, document.outline.text).offset(line, column));
  return owner.every((step, index) => path[index] === step) ? path.slice(owner.length) : undefined;
}

async function runCases(options: LoadOptions, folder: Folder, redact: Redact): Promise<Cases> {
  const hasCases = folder.record.folders
    .values()
    .some((listing) => "value" in listing && listing.value.some(({ name }) => /\.test\.toml$/i.test(name)));
  const { cases, diagnostics } = hasCases ? await runTests(options) : { cases: [], diagnostics: [] };
  const failed = cases.filter(({ passed }) => !passed);
  return {
    passed: cases.length - failed.length,
    failed: failed.length,
    failures: failed.slice(0, LISTED).map(({ name, file, line, failures }) => ({
      name: redact(name),
      place: `${file}:${line}`,
      reasons: failures.map(({ key, expected, actual }) => redact(`${key}: expected ${expected}, got ${actual}`)),
    })),
    errors: diagnostics.slice(0, LISTED).map((diagnostic) => findingOf(diagnostic, redact)),
  };
}

/** The diff shows a snippet better than a quotation does, and masks its credentials. */
function withoutSnippet(change: Change): Change {
  const snippet = POLICIES.find(({ key }) => key === change.policy)?.snippet;
  return snippet && change.subject.endsWith(snippet)
    ? { ...change, message: change.message.replace(/ (?:from |to |\(it was ).*/s, "") }
    : change;
}

export type Preview = Pick<Outcome, "file" | "summary" | "diff" | "effects" | "warnings" | "cases">;

/** Throws a Refusal for a change that fails `check`, or that would expose a secret. */
export async function preview(
  source: LoadOptions,
  folder: Folder,
  edit: Edit,
  draft: Draft,
  withCases: boolean,
): Promise<Preview> {
  const before = folder.snapshot;
  const options = { ...source, overlay: new Map([[edit.file.path, draft.document.bytes]]) };
  const { snapshot: after, diagnostics, record } = await loadConfig(options);
  if (draft.typed) checkFilesRead(folder, record, source.pluginsDir);
  const redact: Redact = (text) => withoutCredentials(before.redact(after?.redact(text) ?? text));
  const findings = diagnostics
    .toSorted((a, b) => Number(b.severity === "error") - Number(a.severity === "error"))
    .slice(0, LISTED)
    .map((diagnostic) => findingOf(diagnostic, redact, fieldAt(diagnostic, edit, draft)));
  if (after === undefined) throw new Refusal(422, findings[0]?.message ?? "The change does not load", findings);
  if (draft.typed) checkExposure(folder, new Folder(after, record), draft.typed, draft.document.value);
  const effects = compareSnapshots(before, after).slice(0, LISTED);
  return {
    file: edit.file.name,
    summary: redact(edit.summary),
    diff: fileDiff(edit.file.document, draft.document, redact),
    effects: effects.map((change) => ({ effect: change.effect, text: redact(describeChange(withoutSnippet(change))) })),
    warnings: findings,
    cases: withCases ? await runCases(options, folder, redact) : null,
  };
}
