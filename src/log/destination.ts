/** Ways to write to a file descriptor that never hold up the calling thread. */
import fs from "node:fs";
import { promisify } from "node:util";

export interface Destination {
  /** Resolves once the system has all of `text`. One call at a time. */
  write(text: string): Promise<void>;
  /** From now on, a write that finds no room fails rather than waits. */
  giveUp?(): void;
  close(): Promise<void>;
}

const { O_APPEND, O_CREAT, O_NONBLOCK = 0, O_WRONLY } = fs.constants;
const writeSome = promisify(fs.write);
const closeDescriptor = promisify(fs.close);
const RETRY_MS = 20;

/** Opens a file for appending. Without O_NONBLOCK, opening a named pipe that has no reader would hang. */
export function openFile(path: string): Destination {
  const fd = fs.openSync(path, O_WRONLY | O_CREAT | O_APPEND | O_NONBLOCK, 0o640);
  let waits = true;
  const giveUp = () => {
    waits = false;
  };
  return { write: throughThreadPool(fd, () => waits), giveUp, close: () => closeDescriptor(fd) };
}

/** Standard output (1) or standard error (2). */
export function standardStream(fd: 1 | 2): Destination {
  // A full pipe would hold a thread of the pool, which spill files need too; on a small machine it has only two.
  const write = isPipe(fd) ? throughEventLoop(fd) : throughThreadPool(fd);
  return { write, close: async () => {} };
}

/** Starting a process makes the pipes that it shares with this one blocking. A new sink undoes that. */
export function keepStreamsNonBlocking(): void {
  for (const fd of [1, 2]) if (isPipe(fd)) void Bun.file(fd).writer().end();
}

function isPipe(fd: number): boolean {
  const stat = fs.fstatSync(fd);
  return stat.isFIFO() || stat.isSocket();
}

/** True on a terminal or after `2>&1`, where two writers would cut into each other's lines. */
export function standardStreamsAreOne(): boolean {
  const [out, error] = [fs.fstatSync(1), fs.fstatSync(2)];
  return out.ino !== 0 && out.ino === error.ino && out.dev === error.dev;
}

function throughEventLoop(fd: number): Destination["write"] {
  const sink = Bun.file(fd).writer();
  let failure: unknown;
  return async (text) => {
    // A broken pipe stays broken, and a sink that has failed once would keep whatever else it is given.
    if (failure !== undefined) throw failure;
    try {
      await Promise.all([sink.write(text), sink.flush()]);
    } catch (error) {
      failure = error;
      throw error;
    }
  };
}

function throughThreadPool(fd: number, waits = () => true): Destination["write"] {
  // A disk that fills up leaves half a line, which must not spoil the next one.
  let midLine = false;
  return async (text) => {
    const bytes = Buffer.from(midLine ? `\n${text}` : text);
    for (let offset = 0; offset < bytes.length; ) {
      try {
        offset += (await writeSome(fd, bytes, offset, bytes.length - offset, null)).bytesWritten;
        midLine = bytes[offset - 1] !== 0x0a;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== "EAGAIN" || !waits()) throw error;
        await Bun.sleep(RETRY_MS);
      }
    }
  };
}
