/** File access for a load. It is recorded, so that workers build from the same bytes and a change can be noticed. */
import fs from "node:fs";
import path from "node:path";
import type { FileReader } from "../../policy/policy.ts";
import { expandGlob } from "./glob.ts";
import { decodeText, EncodingError } from "./text.ts";

const MAX_FILE_BYTES = 16 * 2 ** 20;
/** The coarsest clock among file systems. Two writes this close together can leave the same times. */
const TIMESTAMP_STEP_MS = 2000;

/** A subfolder, a TOML file, or a symlink that leads nowhere. */
export interface FolderEntry {
  readonly name: string;
  readonly kind: "file" | "folder" | "broken";
  readonly isLink: boolean;
  readonly realPath: string;
}

type Outcome<T> = { readonly value: T } | { readonly problem: string };

interface RecordedFile {
  readonly stamp: string;
  readonly content: Outcome<Uint8Array>;
  /** While true, the file is too new for an equal stamp to prove equal content. */
  fresh: boolean;
}

/** Everything that a load read, failures included, by absolute path. It survives a structured clone. */
export interface FileRecord {
  readonly files: Map<string, RecordedFile>;
  readonly folders: Map<string, Outcome<FolderEntry[]>>;
  readonly realPaths: Map<string, string | undefined>;
  readonly globs: Map<string, Outcome<string[]>>;
}

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: "it does not exist",
  ENOTDIR: "a file is where a folder should be",
  EACCES: "permission is denied",
  EPERM: "permission is denied",
  EMFILE: "the gateway has too many open files",
  ELOOP: "its symlinks form a loop",
  ENAMETOOLONG: "its name is too long",
};

function attempt<T>(action: () => T): Outcome<T> {
  try {
    return { value: action() };
  } catch (error) {
    const { code = "", message } = error as NodeJS.ErrnoException;
    return { problem: PROBLEMS[code] ?? message };
  }
}

function quietly<T>(action: () => T): T | undefined {
  const outcome = attempt(action);
  return "value" in outcome ? outcome.value : undefined;
}

function stampOf(file: string): { stamp: string; fresh: boolean } {
  const stats = quietly(() => fs.statSync(file));
  if (!stats) return { stamp: "missing", fresh: false };
  const { dev, ino, size, mtimeMs, ctimeMs } = stats;
  const fresh = Math.abs(Date.now() - ctimeMs) < TIMESTAMP_STEP_MS;
  return { stamp: `${dev} ${ino} ${size} ${mtimeMs} ${ctimeMs}`, fresh };
}

function readContent(file: string): Outcome<Uint8Array> {
  return attempt(() => {
    const stats = fs.statSync(file);
    // Reading a pipe or a device might never end.
    if (!stats.isFile()) throw new Error(stats.isDirectory() ? "it is a folder" : "it is not a regular file");
    if (stats.size > MAX_FILE_BYTES) throw new Error(`it is over the limit of ${MAX_FILE_BYTES / 2 ** 20} MiB`);
    return fs.readFileSync(file);
  });
}

function resolveLinks(file: string): string | undefined {
  return quietly(() => fs.realpathSync(file));
}

export function isToml(name: string): boolean {
  return /\.toml$/i.test(name);
}

/** Names that start with a dot are left out, which hides editors' files and a ConfigMap's `..data`. */
function readListing(folder: string): Outcome<FolderEntry[]> {
  return attempt(() => {
    const realFolder = fs.realpathSync(folder);
    const entries = fs.readdirSync(folder, { withFileTypes: true }).flatMap((entry): FolderEntry[] => {
      const { name } = entry;
      if (name.startsWith(".")) return [];
      const own = path.join(realFolder, name);
      const isLink = entry.isSymbolicLink();
      const target = entry.isFile() || entry.isDirectory() ? entry : quietly(() => fs.statSync(own));
      const kind = !target ? "broken" : target.isDirectory() ? "folder" : "file";
      if (kind === "file" && !isToml(name)) return [];
      return [{ name, kind, isLink, realPath: (isLink && resolveLinks(own)) || own }];
    });
    return entries.sort((a, b) => (a.name < b.name ? -1 : 1));
  });
}

function fileIsCurrent(file: string, recorded: RecordedFile): boolean {
  const { stamp, fresh } = stampOf(file);
  if (stamp !== recorded.stamp) return false;
  if (!recorded.fresh) return true;
  if (!Bun.deepEquals(readContent(file), recorded.content)) return false;
  recorded.fresh = fresh;
  return true;
}

/** False once anything that the load read, listed or failed to find has changed. */
export function recordIsCurrent({ files, folders, realPaths, globs }: FileRecord): boolean {
  return (
    folders.entries().every(([folder, listing]) => Bun.deepEquals(readListing(folder), listing)) &&
    files.entries().every(([file, recorded]) => fileIsCurrent(file, recorded)) &&
    realPaths.entries().every(([file, real]) => resolveLinks(file) === real) &&
    globs.entries().every(([pattern, found]) =>
      Bun.deepEquals(
        attempt(() => expandGlob(pattern)),
        found,
      ),
    )
  );
}

/** Reads each path from the disk once; given a record to replay, it never touches the disk. */
export class Files implements FileReader {
  readonly record: FileRecord;
  readonly #root: string;
  readonly #replaying: boolean;
  readonly #digests = new Map<string, string>();

  /** Messages name files relative to `root`. `overlay` has bytes that are read in place of the disk's. */
  constructor(
    root: string,
    replay?: FileRecord,
    private readonly overlay?: ReadonlyMap<string, Uint8Array>,
  ) {
    this.#root = path.resolve(root);
    this.#replaying = replay !== undefined;
    this.record = replay ?? { files: new Map(), folders: new Map(), realPaths: new Map(), globs: new Map() };
  }

  bytes(file: string): Uint8Array {
    // The stamp comes first, so that a write during the read shows as a change.
    const recorded = this.#recall(this.record.files, file, () => {
      const value = this.overlay?.get(file);
      return { ...stampOf(file), content: value ? { value } : readContent(file) };
    });
    return this.#unwrap(file, recorded?.content);
  }

  /** Equal for files with equal bytes. */
  digest(file: string): string {
    return this.#digests.getOrInsertComputed(file, () => Bun.SHA256.hash(this.bytes(file), "base64"));
  }

  glob(pattern: string): readonly string[] {
    const found = this.#recall(this.record.globs, pattern, () => attempt(() => expandGlob(pattern)));
    return this.#unwrap(pattern, found);
  }

  text(file: string): string {
    try {
      return decodeText(this.bytes(file));
    } catch (error) {
      if (!(error instanceof EncodingError)) throw error;
      const line = error.before.split("\n").length;
      throw new Error(`${this.show(file)}:${line}: ${error.message}: save the file as UTF-8`);
    }
  }

  realPath(file: string): string | undefined {
    return this.#recall(this.record.realPaths, file, () => resolveLinks(file));
  }

  /** False only if the folder is really missing, and not when it merely cannot be read. */
  exists(folder: string): boolean {
    const listing = this.#recall(this.record.folders, folder, () => readListing(folder));
    if (listing === undefined) return false;
    if ("value" in listing) return true;
    // The file may be this path itself, or one further up.
    return listing.problem === PROBLEMS.ENOTDIR
      ? this.realPath(folder) !== undefined
      : listing.problem !== PROBLEMS.ENOENT;
  }

  list(folder: string): readonly FolderEntry[] {
    const listing = this.#recall(this.record.folders, folder, () => readListing(folder));
    return this.#unwrap(folder, listing);
  }

  /** A path as the operator knows it, such as `policies/shop.toml`. */
  show(file: string): string {
    const relative = path.relative(this.#root, file);
    const isInside = relative !== "" && relative.split(path.sep)[0] !== "..";
    return isInside ? relative.replaceAll(path.sep, "/") : file;
  }

  #recall<T>(known: Map<string, T>, key: string, read: () => T): T | undefined {
    if (!this.#replaying && !known.has(key)) known.set(key, read());
    return known.get(key);
  }

  #unwrap<T>(file: string, outcome: Outcome<T> = { problem: "it was not part of the recorded load" }): T {
    if ("problem" in outcome) throw new Error(`cannot read ${this.show(file)}: ${outcome.problem}`);
    return outcome.value;
  }
}
