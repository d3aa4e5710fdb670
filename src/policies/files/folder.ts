/** Opens files under a root, and nothing else. */
import { closeSync, constants, existsSync, fstatSync, openSync, readlinkSync, realpathSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { fromByteString } from "../../http/headers.ts";
import { decodePath } from "../../http/path.ts";
import { Shortage } from "../../runtime/budget.ts";
import { isReserved } from "../../runtime/descriptors.ts";

export interface OpenFile {
  /** The caller's to close. */
  readonly descriptor: number;
  /** As it was asked for, whatever a link leads to. It decides the type. */
  readonly name: string;
  readonly size: number;
  /** Whole seconds since 1970. */
  readonly modified: number;
}

/** Why there is nothing to send. It is for the log: a client cannot tell one cause from another. */
export class Absent {
  constructor(readonly reason?: string) {}
}

const MISSING = new Absent();
const OUTSIDE = new Absent("a symbolic link leads out of the root, or to a dotfile");

/** Without O_NONBLOCK, opening a named pipe would stop the worker. */
const FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;
const OPEN_FILES = existsSync("/proc/self/fd") ? "/proc/self/fd/" : undefined;

/** Whether this can be one name in a folder, and is no dotfile. */
export function isServable(name: string): boolean {
  return !/^\.|[/\\\0]/.test(name);
}

/** The names along a URL's path, or undefined if one of them is never served. */
export function namesIn(path: string): string[] | undefined {
  const names = path.split("/").flatMap((segment) => (segment === "" ? [] : [fromByteString(decodePath(segment))]));
  return names.every(isServable) ? names : undefined;
}

/** Both are real paths. Kubernetes mounts a volume's files as links into folders that start with two dots. */
function isWithin(root: string, path: string): boolean {
  const names = relative(root, path).split(sep);
  return names.every((name) => !name.startsWith(".") || (name.startsWith("..") && name !== ".."));
}

function absence(error: unknown): Absent {
  const { code } = error as NodeJS.ErrnoException;
  if (code === "ENOENT" || code === "ENOTDIR" || code === "ENAMETOOLONG") return MISSING;
  if (code === "EACCES" || code === "EPERM" || code === "ELOOP" || code === "ENXIO") {
    return new Absent((error as Error).message);
  }
  throw error;
}

/** `root` is resolved each time, so that a link which a deployment moves is followed at once. */
export function openUnder(root: string, names: readonly string[]): OpenFile | "folder" | Absent {
  let descriptor: number | undefined;
  try {
    const realRoot = realpathSync.native(root);
    const path = realpathSync.native(join(realRoot, ...names));
    if (!isWithin(realRoot, path)) return OUTSIDE;
    descriptor = openSync(path, FLAGS);
    if (isReserved(descriptor)) throw new Shortage("descriptors", "a file cannot be opened");
    // A folder on the way may have become a link since it was looked at.
    const opened = OPEN_FILES ? readlinkSync(OPEN_FILES + descriptor) : realpathSync.native(path);
    if (!isWithin(realRoot, opened)) return OUTSIDE;
    const stats = fstatSync(descriptor);
    if (!stats.isFile()) return stats.isDirectory() ? "folder" : new Absent("it is not a regular file");
    const file = { descriptor, name: names.at(-1) ?? "", size: stats.size, modified: Math.floor(stats.mtimeMs / 1000) };
    descriptor = undefined;
    return file;
  } catch (error) {
    return absence(error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
