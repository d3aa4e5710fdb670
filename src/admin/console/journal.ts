/** The console's history, under `state_dir`: for each change N, `N.json` describes it and `N.before` is the old file. */
import { createHash } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { writeAtomically } from "./atomic-write.ts";

const VERSION = 1;
export const CHANGES_KEPT = 100;
const BYTES_KEPT = 32 * 2 ** 20;
const SECRET_FILES_KEPT = 10_000;

export interface Entry {
  readonly id: number;
  readonly at: number;
  /** As shown to the operator. */
  readonly file: string;
  readonly summary: string;
  /** Masked when it was made, like `summary`. */
  readonly diff: string;
  /** The digest of the file that the change wrote. */
  readonly after: string;
}

export function digest(bytes: Uint8Array): string {
  return createHash("sha256").update(bytes).digest("hex");
}

export class Journal {
  readonly #dir: string;

  constructor(stateDir: string) {
    this.#dir = path.join(stateDir, "console");
  }

  /** Newest first. One that is damaged, or of a later release's format, is left out. */
  entries(): Entry[] {
    return this.#ids().flatMap((id) => this.entry(id) ?? []);
  }

  entry(id: number): Entry | undefined {
    const stored = this.#read(`${id}.json`);
    const isWhole = ["file", "summary", "diff", "after"].every((key) => typeof stored?.[key] === "string");
    if (!stored || !isWhole || typeof stored.at !== "number") return undefined;
    const { at, file, summary, diff, after } = stored as unknown as Entry;
    return { id, at, file, summary, diff, after };
  }

  before(id: number): Uint8Array {
    return fs.readFileSync(path.join(this.#dir, `${id}.before`));
  }

  /** Records a change, and then has `write` make it. If that throws, the record goes again. */
  record(change: Omit<Entry, "id">, before: Uint8Array, write: () => void): number {
    fs.mkdirSync(this.#dir, { recursive: true, mode: 0o700 });
    const id = (this.#ids()[0] ?? 0) + 1;
    // Taking the name first keeps two gateways with one folder from sharing a number.
    fs.writeFileSync(path.join(this.#dir, `${id}.before`), "", { flag: "wx", mode: 0o600 });
    try {
      writeAtomically(path.join(this.#dir, `${id}.before`), before);
      writeAtomically(path.join(this.#dir, `${id}.json`), JSON.stringify({ version: VERSION, ...change }));
      write();
    } catch (error) {
      this.#remove(id);
      throw error;
    }
    this.#trim();
    return id;
  }

  /** Files that have held a secret. They stay out of the console's reach when no policy names them any more. */
  secretFiles(): string[] {
    const files = this.#read("secret-files.json")?.files;
    return Array.isArray(files) ? files.map(String) : [];
  }

  rememberSecretFiles(files: readonly string[]): void {
    const known = this.secretFiles();
    const all = [...new Set([...known, ...files])];
    if (all.length === known.length) return;
    fs.mkdirSync(this.#dir, { recursive: true, mode: 0o700 });
    const stored = { version: VERSION, files: all.slice(-SECRET_FILES_KEPT) };
    writeAtomically(path.join(this.#dir, "secret-files.json"), JSON.stringify(stored));
  }

  #ids(): number[] {
    const names = fs.existsSync(this.#dir) ? fs.readdirSync(this.#dir) : [];
    return names
      .flatMap((name) => /^(\d{1,15})\.before$/.exec(name)?.[1] ?? [])
      .map(Number)
      .sort((a, b) => b - a);
  }

  #read(name: string): Record<string, unknown> | undefined {
    try {
      const stored = JSON.parse(fs.readFileSync(path.join(this.#dir, name), "utf8"));
      return stored.version === VERSION ? stored : undefined;
    } catch {
      return undefined;
    }
  }

  #remove(id: number): void {
    for (const kind of ["json", "before"]) fs.rmSync(path.join(this.#dir, `${id}.${kind}`), { force: true });
  }

  #trim(): void {
    let bytes = 0;
    for (const [index, id] of this.#ids().entries()) {
      for (const kind of ["json", "before"]) {
        bytes += fs.statSync(path.join(this.#dir, `${id}.${kind}`), { throwIfNoEntry: false })?.size ?? 0;
      }
      if (index >= CHANGES_KEPT || (index > 0 && bytes > BYTES_KEPT)) this.#remove(id);
    }
  }
}
