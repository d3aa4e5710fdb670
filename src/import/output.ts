/** Writes an import into a gateway folder, whole or not at all. */
import fs from "node:fs";
import path from "node:path";
import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import { loadConfig } from "../config/load.ts";
import type { FormattedFile } from "./result.ts";

/** A gateway may be watching, and must not load half a file. It passes over a name that starts with a dot. */
function create(file: string, text: string): void {
  const draft = path.join(path.dirname(file), `.${crypto.randomUUID()}`);
  try {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    try {
      fs.writeFileSync(draft, text, { flag: "wx" });
      fs.renameSync(draft, file);
    } finally {
      fs.rmSync(draft, { force: true });
    }
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const reason = code === "EEXIST" || code === "ENOTDIR" ? "a file is where a folder should be" : message;
    throw new Error(`cannot write ${file}: ${reason}`);
  }
}

function isTaken(file: string): boolean {
  try {
    return fs.lstatSync(file, { throwIfNoEntry: false }) !== undefined;
  } catch {
    // `create` will name the reason.
    return false;
  }
}

/** Gives the errors that the new files would cause among those already there; if there are any, nothing is written. */
export async function writeInto(dir: string, files: readonly FormattedFile[]): Promise<Diagnostic[]> {
  const taken = files.map((file) => path.join(dir, file.path)).filter(isTaken);
  if (taken.length > 0) {
    throw new Error(`nothing was written, so as not to overwrite ${taken.join(", ")}: name another folder with --out`);
  }
  const loadedBefore = (await loadConfig({ dir })).snapshot !== undefined;
  const written: string[] = [];
  let errors: Diagnostic[] | undefined;
  try {
    for (const file of files) {
      create(path.join(dir, file.path), file.text);
      written.push(path.join(dir, file.path));
    }
    const { diagnostics = [] } = loadedBefore ? await loadConfig({ dir }) : {};
    errors = diagnostics.filter(({ severity }) => severity === "error");
    return errors;
  } finally {
    if (errors?.length !== 0) for (const file of written) fs.rmSync(file);
  }
}
