import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";

/** A leftover is of a writer that was killed, once it is this old. */
const ABANDONED_MS = 60_000;
const TEMPORARY = /^\.sluice-[0-9a-f]{16}$/;

/** Why a file cannot be replaced, if it cannot. */
export function whyReadOnly(file: string): string | undefined {
  const real = fs.realpathSync(file);
  for (const [what, target] of [
    ["its folder", path.dirname(real)],
    ["the file", real],
  ] as const) {
    try {
      fs.accessSync(target, fs.constants.W_OK);
    } catch (error) {
      const isMount = (error as NodeJS.ErrnoException).code === "EROFS";
      return isMount ? "it is on a read-only file system, as a ConfigMap is" : `the gateway may not write to ${what}`;
    }
    // The superuser may write anywhere, but someone meant this to stay as it is.
    if ((fs.statSync(target).mode & 0o222) === 0) return `${what} is read-only`;
  }
  return undefined;
}

function removeLeftovers(folder: string): void {
  for (const name of fs.readdirSync(folder).filter((each) => TEMPORARY.test(each))) {
    const stats = fs.lstatSync(path.join(folder, name), { throwIfNoEntry: false });
    if (stats && Date.now() - stats.mtimeMs > ABANDONED_MS) fs.rmSync(path.join(folder, name), { force: true });
  }
}

function withDescriptor(file: string, flags: string, use: (descriptor: number) => void): void {
  const descriptor = fs.openSync(file, flags, 0o600);
  try {
    use(descriptor);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

function attempt(action: () => void): void {
  try {
    action();
  } catch {
    // Only some users can give a file away, and only some systems can sync a folder.
  }
}

/**
 * After a kill at any point the file is whole, old or new. An old one keeps its mode and the symlinks to it, and a new
 * one is private. `lastCheck` runs just before the swap, and may throw to stop it.
 */
export function writeAtomically(file: string, bytes: Uint8Array | string, lastCheck?: () => void): void {
  const old = fs.statSync(file, { throwIfNoEntry: false });
  const real = old ? fs.realpathSync(file) : file;
  const folder = path.dirname(real);
  // The loader and the watcher skip names that start with a dot.
  const temporary = path.join(folder, `.sluice-${randomBytes(8).toString("hex")}`);
  removeLeftovers(folder);
  try {
    withDescriptor(temporary, "wx", (descriptor) => {
      fs.writeFileSync(descriptor, bytes);
      if (!old) return;
      attempt(() => fs.fchownSync(descriptor, old.uid, old.gid));
      fs.fchmodSync(descriptor, old.mode & 0o777);
    });
    lastCheck?.();
    fs.renameSync(temporary, real);
  } catch (error) {
    fs.rmSync(temporary, { force: true });
    throw error;
  }
  attempt(() => withDescriptor(folder, "r", () => {}));
}
