/** Holds an import to the loader that `sluice check` uses. */
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import { loadConfig } from "../config/load.ts";
import type { FormattedFile } from "./result.ts";

async function diagnose(files: readonly FormattedFile[]): Promise<Diagnostic[]> {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "sluice-import-"));
  try {
    for (const file of files) {
      fs.mkdirSync(path.dirname(path.join(dir, file.path)), { recursive: true });
      fs.writeFileSync(path.join(dir, file.path), file.text);
    }
    return (await loadConfig({ dir })).diagnostics;
  } finally {
    fs.rmSync(dir, { recursive: true, force: true });
  }
}

/** The diagnostics that are about a directive, with that directive. */
function aboutDirectives(diagnostics: readonly Diagnostic[], files: readonly FormattedFile[]) {
  return diagnostics.flatMap(({ file, line: number = 0, message, hint }) => {
    const { snippets = [] } = files.find(({ path }) => path === file) ?? {};
    const [snippet, start = 0] = snippets.findLast(([, start]) => start <= number) ?? [];
    const line = snippet?.lineAt(number - start);
    return snippet && line ? [{ snippet, line, why: hint ? `${message}; ${hint}` : message }] : [];
  });
}

/** Takes out the directives that do not load. Gives the errors that are left, which are about other values. */
export async function dropWhatFails(format: () => FormattedFile[]): Promise<Diagnostic[]> {
  // Dropping a `set` can break a directive that reads its variable, so this repeats.
  for (;;) {
    const files = format();
    const { error = [], warning = [] } = Object.groupBy(await diagnose(files), ({ severity }) => severity);
    const failed = aboutDirectives(error, files);
    for (const { snippet, line, why } of failed) snippet.drop(line, why);
    if (failed.length > 0) continue;
    for (const { snippet, line, why } of aboutDirectives(warning, files)) {
      if (!snippet.isClosed) snippet.warn(line, why);
    }
    return error;
  }
}
