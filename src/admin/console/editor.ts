/** Takes a change from the files as they are, through its preview, to the disk. One change is worked on at a time. */
import { createHmac, randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { type LoadOptions, loadConfig } from "../../config/load.ts";
import { recordIsCurrent } from "../../config/read/files.ts";
import type { Log } from "../../runtime/log.ts";
import type { Changes, Outcome } from "../api/edit-schema.ts";
import type { AdminState } from "../state.ts";
import { whyReadOnly, writeAtomically } from "./atomic-write.ts";
import type { Planner } from "./edits.ts";
import { Folder, type PolicyFile } from "./folder.ts";
import { digest, Journal } from "./journal.ts";
import { secretFiles } from "./named-files.ts";
import { findingOf, type Preview, preview } from "./preview.ts";
import { Refusal } from "./refusal.ts";

export interface EditorSources {
  readonly state: () => AdminState;
  readonly log: Log;
  readonly folder: LoadOptions;
  readonly reload: () => Promise<void>;
}

export interface Submission {
  readonly previewOnly: boolean;
  readonly ifMatch: string | undefined;
}

/** A plain digest would let a caller test guesses at the secrets in a file. */
const TAG_KEY = randomBytes(32);

export function versionOf({ bytes }: { readonly bytes: Uint8Array }): string {
  return `"${createHmac("sha256", TAG_KEY).update(bytes).digest("base64url").slice(0, 22)}"`;
}

export function readOnlyNotice(file: PolicyFile): string | undefined {
  const why = whyReadOnly(file.path);
  return why && `The console cannot change ${file.name}: ${why}. Make the change where the file comes from`;
}

function currentBytes(file: string): Buffer | undefined {
  return fs.existsSync(file) ? fs.readFileSync(file) : undefined;
}

export class Editor {
  #turn: Promise<unknown> = Promise.resolve();
  /** Weak, since it holds a whole second configuration. */
  #latest: WeakRef<Folder> | undefined;

  constructor(readonly sources: EditorSources) {}

  /** Runs `work` on the files as they are now, once the work before it is done. */
  withFolder<T>(work: (folder: Folder) => T | Promise<T>): Promise<T> {
    const result = this.#turn.then(async () => work(await this.#open()));
    this.#turn = result.catch(() => {});
    return result;
  }

  submit(plan: Planner, { previewOnly, ifMatch }: Submission): Promise<Outcome> {
    return this.withFolder(async (folder) => {
      const edit = plan(folder, this.#journal());
      const { file } = edit;
      const version = versionOf(file.document);
      // RFC 9110 section 13.1.1
      if (ifMatch !== undefined && ifMatch !== "*" && !ifMatch.split(/\s*,\s*/).includes(version)) {
        throw new Refusal(412, `${file.name} has changed since it was read`);
      }
      const draft = edit.draft();
      const { bytes } = draft.document;
      const seen = await preview(this.sources.folder, folder, edit, draft, previewOnly);
      if (previewOnly || Buffer.from(bytes).equals(file.document.bytes))
        return { ...seen, version, change: null, serving: null };

      const change = this.#write(folder, file, bytes, seen, ifMatch === undefined ? 409 : 412);
      this.sources.log.info("the console changed a file", { file: file.name, change, summary: seen.summary });
      await this.sources.reload();
      return {
        ...seen,
        version: versionOf(draft.document),
        change,
        serving: this.sources.state().lastReload?.ok === true,
      };
    });
  }

  history(): Changes {
    const { dir, redact } = this.sources.state().snapshot;
    const digests = new Map<string, string>();
    const items = this.#journal()
      .entries()
      .map(({ after, summary, diff, ...entry }) => {
        const now = digests.getOrInsertComputed(entry.file, (file) =>
          digest(currentBytes(path.resolve(dir, file)) ?? Buffer.of()),
        );
        return { ...entry, summary: redact(summary), diff: redact(diff), undoable: now === after };
      });
    return { items };
  }

  #journal(): Journal {
    return new Journal(this.sources.state().snapshot.gateway.stateDir);
  }

  async #open(): Promise<Folder> {
    const latest = this.#latest?.deref();
    if (latest && recordIsCurrent(latest.record)) return latest;
    const { snapshot, diagnostics, record } = await loadConfig(this.sources.folder);
    if (snapshot === undefined) {
      const { redact } = this.sources.state().snapshot;
      const errors = diagnostics.filter(({ severity }) => severity === "error").slice(0, 100);
      const message = "The files do not load as they are now. Mend them before you edit here";
      throw new Refusal(
        409,
        message,
        errors.map((error) => findingOf(error, redact)),
      );
    }
    if (!snapshot.gateway.adminEdit) throw new Refusal(403, "The files have turned admin_edit off");
    const folder = new Folder(snapshot, record);
    this.#latest = new WeakRef(folder);
    return folder;
  }

  #write(
    folder: Folder,
    file: PolicyFile,
    bytes: Uint8Array,
    { summary, diff }: Preview,
    onConflict: 409 | 412,
  ): number {
    const checkUnchanged = (): void => {
      if (currentBytes(file.path)?.equals(file.document.bytes) && recordIsCurrent(folder.record)) return;
      throw new Refusal(onConflict, "The files changed while this change was being checked");
    };
    checkUnchanged();
    const readOnly = readOnlyNotice(file);
    if (readOnly) throw new Refusal(409, readOnly);
    const journal = this.#journal();
    let writing = "the history, under state_dir";
    try {
      journal.rememberSecretFiles(secretFiles(folder, [file]));
      const entry = { at: Date.now(), file: file.name, summary, diff, after: digest(bytes) };
      return journal.record(entry, file.document.bytes, () => {
        writing = file.name;
        writeAtomically(file.path, bytes, () => {
          if (!currentBytes(file.path)?.equals(file.document.bytes)) checkUnchanged();
        });
      });
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === undefined) throw error;
      this.sources.log.error("the console could not write", { error: String(error) });
      throw new Refusal(409, `Nothing was changed, because the gateway cannot write ${writing} (${code})`);
    }
  }
}
