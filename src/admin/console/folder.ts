import path from "node:path";
import { TomlDocument } from "../../config/edit/document.ts";
import { type FileRecord, isToml } from "../../config/read/files.ts";
import type { Snapshot } from "../../config/snapshot.ts";

export interface PolicyFile {
  /** As shown to the operator. */
  readonly name: string;
  /** Absolute. */
  readonly path: string;
  readonly document: TomlDocument;
}

/** The gateway folder as one good load found it, which the serving configuration may not have caught up with. */
export class Folder {
  readonly #files = new Map<string, PolicyFile>();

  constructor(
    readonly snapshot: Snapshot,
    readonly record: FileRecord,
  ) {}

  /** Undefined if the load did not read it. */
  bytes(file: string): Uint8Array | undefined {
    const content = this.record.files.get(file)?.content;
    return content && "value" in content ? content.value : undefined;
  }

  file(name: string): PolicyFile {
    return this.#files.getOrInsertComputed(name, () => {
      const file = path.resolve(this.snapshot.dir, name);
      return { name, path: file, document: new TomlDocument(this.bytes(file) as Uint8Array) };
    });
  }

  /** Every policy file, the gateway's included. */
  all(): PolicyFile[] {
    const isPolicyFile = (file: string): boolean => isToml(file) && this.record.folders.has(path.dirname(file));
    return [...this.record.files.keys()].filter(isPolicyFile).flatMap((file) => {
      try {
        return [this.file(file)];
      } catch {
        // It is data that a policy reads, and only named like TOML.
        return [];
      }
    });
  }
}
