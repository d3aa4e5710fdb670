import { NO_SHARE, type Share, Shortage, totals } from "../runtime/budget.ts";
import type { Body } from "./body.ts";
import { SpillFile } from "./spill-file.ts";

const MEMORY_LIMIT = 128 * 1024;
const NOTHING = new Uint8Array(0);

/** A body that grows: in memory while it is small and `body_memory` has room, then in a spill file. */
export class Spool implements Body {
  length = 0;
  private memory: Uint8Array = NOTHING;
  private file: SpillFile | undefined = undefined;

  /** `expected` is the length that it will reach, or -1. */
  constructor(
    private readonly share: Share = NO_SHARE,
    private readonly expected = -1,
  ) {}

  /** Keeps `chunk`, which the caller must not change. Throws if there is no room, and is then as it was before. */
  append(chunk: Uint8Array): void {
    if (this.file !== undefined) this.file.write(chunk, this.length);
    else if (!this.hold(chunk)) this.spill(chunk);
    this.length += chunk.length;
  }

  read(offset: number): Uint8Array {
    if (this.file !== undefined) return this.file.read(offset, this.length - offset);
    if (this.memory.length < this.length) throw new Error("the body was read after its request had ended");
    return offset === 0 && this.memory.length === this.length ? this.memory : this.memory.subarray(offset, this.length);
  }

  close(): void {
    this.dropMemory();
    this.file?.close();
    this.file = undefined;
  }

  private hold(chunk: Uint8Array): boolean {
    const { memory, length } = this;
    const total = length + chunk.length;
    if (total > memory.length) {
      const most = totals.spillBytes.limit === 0 ? total * 1.5 : MEMORY_LIMIT;
      const size = length === 0 ? total : Math.floor(Math.min(total * 2, most));
      if (total > most || !totals.bodyMemory.take(size - memory.length, this.share)) return false;
      this.memory = length === 0 ? chunk : Buffer.allocUnsafe(size);
      if (length === 0) return true;
      this.memory.set(memory);
    }
    this.memory.set(chunk, length);
    return true;
  }

  private spill(chunk: Uint8Array): void {
    if (totals.spillBytes.limit === 0) throw new Shortage("body_memory", "there is no room for a body");
    const file = new SpillFile(this.share, this.expected);
    try {
      file.write(chunk, this.length);
      file.write(this.memory.subarray(0, this.length), 0);
    } catch (error) {
      file.close();
      throw error;
    }
    this.file = file;
    this.dropMemory();
  }

  private dropMemory(): void {
    totals.bodyMemory.give(this.memory.length, this.share);
    this.memory = NOTHING;
  }
}
