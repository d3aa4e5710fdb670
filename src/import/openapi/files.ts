/** An OpenAPI document's files, to be copied beside the policy file that names it. */
import path from "node:path";
import { DocumentError, type Node, readDocument } from "../../policies/openapi/document.ts";
import type { FileReader } from "../../policy/policy.ts";

export interface Document {
  readonly root: Node;
  /** The text of each, by its path from the document's folder. */
  readonly files: ReadonlyMap<string, string>;
}

/** Opens every file that a `$ref` names. */
function followAll(root: Node): void {
  const seen = new Set<unknown>();
  for (const pending = [root]; pending.length > 0; ) {
    const node = pending.pop() as Node;
    if (typeof node.value !== "object" || node.value === null || seen.has(node.value)) continue;
    seen.add(node.value);
    for (const key of Object.keys(node.value)) pending.push(node.get(key));
    try {
      if (typeof node.get("$ref").value === "string") pending.push(node.get("$ref").target());
    } catch (error) {
      // It may be in an example. If it matters, the load will say so.
      if (!(error instanceof DocumentError)) throw error;
    }
  }
}

/** Runs `use` on the document. An error in it is thrown with its file and line. */
export function withDocument<T>(
  file: string,
  reader: Pick<FileReader, "text" | "realPath">,
  use: (document: Document) => T,
): T {
  const files = new Map<string, string>();
  const nameOf = (absolute: string): string => path.relative(path.dirname(file), absolute).replaceAll(path.sep, "/");
  const text = (absolute: string): string => {
    if (/\.toml$/i.test(absolute)) throw new Error(`${nameOf(absolute)} would be taken for a policy file: rename it`);
    return files.getOrInsertComputed(nameOf(absolute), () => reader.text(absolute));
  };
  try {
    const root = readDocument(file, { text, realPath: (other) => reader.realPath(other) });
    followAll(root);
    return use({ root, files });
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error;
    const line = text(error.place.file).slice(0, error.place.offset).split("\n").length;
    throw new Error(`${nameOf(error.place.file)}:${line}: ${error.message}`);
  }
}
