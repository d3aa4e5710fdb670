import path from "node:path";
import type { Report } from "../diagnostics/diagnostics.ts";
import { type Files, type FolderEntry, isToml } from "./files.ts";

/** A symlink to the wrong place, such as the root, must not walk the whole disk. */
const MAX_FOLDERS = 10_000;
const MAX_FILES = 100_000;

export interface Found {
  /** Absolute paths, in name order. */
  readonly policies: string[];
  readonly tests: string[];
}

type Pending = Pick<FolderEntry, "kind" | "realPath"> & { readonly file: string };

export function isTestFile(file: string): boolean {
  return /\.test\.toml$/i.test(file);
}

/** The TOML files under a folder. What symlinks lead to twice is found once, which also ends a loop. */
export function findToml(files: Files, root: string, report: Report): Found {
  const found = {
    folders: new Map<string, string>(),
    policies: new Map<string, string>(),
    tests: new Map<string, string>(),
  };
  // Symlinks wait until the rest is done, so that a file is known by its own name if it has one in here.
  const plain: Pending[] = [{ file: root, kind: "folder", realPath: files.realPath(root) ?? root }];
  const links: Pending[] = [];
  for (let entry = plain.pop(); entry; entry = plain.pop() ?? links.pop()) {
    const { file, kind, realPath } = entry;
    const known = kind === "folder" ? found.folders : isTestFile(file) ? found.tests : found.policies;
    if (kind === "broken" && known === found.policies) {
      report[isToml(file) ? "error" : "warn"](files.show(file), "this symlink leads nowhere", "mend or remove it");
    } else if (!known.has(realPath)) {
      known.set(realPath, file);
      const children = kind === "folder" ? report.attempt(files.show(file), () => files.list(file)) : [];
      for (const child of children?.toReversed() ?? []) {
        (child.isLink ? links : plain).push({ ...child, file: path.join(file, child.name) });
      }
    }
    if (found.folders.size > MAX_FOLDERS || found.policies.size + found.tests.size > MAX_FILES) {
      const message = `there are over ${MAX_FOLDERS} folders or ${MAX_FILES} TOML files in here`;
      report.error(files.show(root), message, "look for a symlink that leads to the wrong place");
      return { policies: [], tests: [] };
    }
  }
  return { policies: [...found.policies.values()].sort(), tests: [...found.tests.values()].sort() };
}
