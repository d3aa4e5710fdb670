import path from "node:path";
import type { Report } from "./diagnostics.ts";
import { type Files, isToml } from "./files.ts";

/** A symlink to the wrong place, such as the root, must not walk the whole disk. */
const MAX_FOLDERS = 10_000;
const MAX_FILES = 100_000;

export interface Found {
  /** Absolute paths, in name order. */
  readonly policies: string[];
  readonly tests: string[];
}

/** The TOML files under a folder. What symlinks lead to twice is found once, which also ends a loop. */
export function findToml(files: Files, root: string, report: Report): Found {
  const found: Found = { policies: [], tests: [] };
  const seen = new Set([files.realPath(root)]);
  const folders = [root];
  for (const folder of folders) {
    if (folders.length > MAX_FOLDERS || seen.size - folders.length > MAX_FILES) {
      const message = `there are over ${MAX_FOLDERS} folders or ${MAX_FILES} TOML files in here`;
      report.error(files.show(root), message, "look for a symlink that leads to the wrong place");
      return { policies: [], tests: [] };
    }
    for (const { name, kind, realPath } of report.attempt(files.show(folder), () => files.list(folder)) ?? []) {
      const entry = path.join(folder, name);
      if (seen.has(realPath)) continue;
      seen.add(realPath);
      if (kind === "folder") folders.push(entry);
      else if (/\.test\.toml$/i.test(name)) found.tests.push(entry);
      else if (kind === "file") found.policies.push(entry);
      else
        report[isToml(name) ? "error" : "warn"](files.show(entry), "this symlink leads nowhere", "mend or remove it");
    }
  }
  return { policies: found.policies.sort(), tests: found.tests.sort() };
}
