import { closeSync, openSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { boundOf, type Share, Shortage, totals } from "../runtime/budget.ts";
import { isReserved } from "../runtime/descriptors.ts";
import { readPiece } from "./body.ts";

/**
 * Room for a body of known length is set aside ahead of it, so that it is refused early or not at all. Only this many
 * times what has arrived, or a client could take all of `max_spill` by announcing bodies that it never sends.
 */
const AHEAD = 16;

/**
 * A file under `max_spill`. It is unlinked as soon as it is open, so not even a crash leaves it behind. As in nginx,
 * access is synchronous: it normally touches only the page cache. Where there is no room, it throws a `Shortage`.
 */
export class SpillFile {
  private descriptor: number | undefined = undefined;
  private reserved = 0;

  /** `expected` is the length that it will reach, or -1. */
  constructor(
    private readonly share: Share,
    private readonly expected: number,
  ) {}

  write(bytes: Uint8Array, position: number): void {
    this.reserve(position + bytes.length);
    try {
      this.descriptor ??= this.open();
      for (let done = 0; done < bytes.length; ) {
        done += writeSync(this.descriptor, bytes, done, bytes.length - done, position + done);
      }
    } catch (error) {
      const message = `cannot write a spill file in ${tmpdir()}: ${(error as Error).message}`;
      const bound = boundOf(error);
      throw bound === undefined ? new Error(message) : new Shortage(bound, message);
    }
  }

  read(position: number, most: number): Uint8Array {
    return readPiece(this.descriptor, position, most);
  }

  close(): void {
    const { descriptor } = this;
    totals.spillBytes.give(this.reserved, this.share);
    this.reserved = 0;
    this.descriptor = undefined;
    if (descriptor === undefined) return;
    totals.spillFiles.give(1, this.share);
    closeSync(descriptor);
  }

  private reserve(length: number): void {
    const { reserved, expected, share } = this;
    const wanted = Math.max(length, Math.min(expected, length * AHEAD));
    if (wanted <= reserved) return;
    const willFit = reserved > 0 || totals.spillBytes.hasRoom(expected, share);
    if (willFit && totals.spillBytes.take(wanted - reserved, share)) this.reserved = wanted;
    else if (length > reserved) throw new Shortage("max_spill", "there is no room for a body");
  }

  private open(): number {
    if (!totals.spillFiles.hasRoom(1, this.share)) throw new Shortage("descriptors", "too many are open");
    const path = join(tmpdir(), `sluice-spill-${crypto.randomUUID()}`);
    const descriptor = openSync(path, "wx+", 0o600);
    try {
      unlinkSync(path);
      if (isReserved(descriptor)) throw new Shortage("descriptors", "the last ones are kept in reserve");
    } catch (error) {
      closeSync(descriptor);
      throw error;
    }
    totals.spillFiles.add(1, this.share);
    return descriptor;
  }
}
