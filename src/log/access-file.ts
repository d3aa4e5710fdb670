/** Whether `gateway.access_log` can be written, in the operator's words. */
import fs from "node:fs";
import path from "node:path";

const NOT_FILES = new Set(["off", "stdout", "/dev/stdout", "/dev/stderr"]);

const OPEN_FAILURES: Record<string, string> = {
  ENOENT: "its folder does not exist",
  ENOTDIR: "its folder does not exist",
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  EROFS: "the file system is read-only",
  ENXIO: "nothing is reading it",
};

export function openFailure(target: string, error: unknown): string {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return `cannot write the access log ${target}: ${OPEN_FAILURES[code] ?? message}`;
}

/** It does not create the file: one that root's `check` had made would lock the service's own user out. */
export function accessLogProblem(target: string): string | undefined {
  if (NOT_FILES.has(target)) return undefined;
  const { O_APPEND, O_NONBLOCK = 0, O_WRONLY, W_OK, X_OK } = fs.constants;
  try {
    const stat = fs.statSync(target, { throwIfNoEntry: false });
    if (stat === undefined) fs.accessSync(`${path.dirname(linkedPath(target))}${path.sep}.`, W_OK | X_OK);
    // To open and close a named pipe would tell its reader that the log has ended.
    else if (stat.isFIFO()) fs.accessSync(target, W_OK);
    else fs.closeSync(fs.openSync(target, O_WRONLY | O_APPEND | O_NONBLOCK));
    return undefined;
  } catch (error) {
    return openFailure(target, error);
  }
}

/** Where a file would be created, which for a dangling link is at its far end. */
function linkedPath(target: string): string {
  if (!fs.lstatSync(target, { throwIfNoEntry: false })?.isSymbolicLink()) return target;
  return linkedPath(path.resolve(fs.realpathSync(path.dirname(target)), fs.readlinkSync(target)));
}
