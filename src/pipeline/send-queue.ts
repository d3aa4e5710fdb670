import type { Body } from "../http/body.ts";
import { Spool } from "../http/spool.ts";
import { countGarbage } from "../runtime/garbage.ts";

/** One read from a socket is at most this large, so a client that keeps up never causes a spill. */
const MEMORY_LIMIT = 512 * 1024;
/** What a chunk costs besides its bytes, so that many tiny ones are bounded too. */
const CHUNK_OVERHEAD = 128;
/** How far the gateway reads ahead of one client; nginx's default too. */
const SPILL_LIMIT = 1024 * 1024 * 1024;
/** A client must take this much within `client_response_timeout` to count as reading. */
export const SLICE = 64 * 1024;

/** The part of a body that its reader has not yet taken: chunks in memory, then a stored body, then more chunks. */
export class SendQueue {
  private early: Uint8Array[] = [];
  private stored: Body | undefined = undefined;
  private spool: Spool | undefined = undefined;
  private offset = 0;
  /** What arrives once the spool is full, or the disk is. */
  private late: Uint8Array[] = [];
  private weight = 0;

  constructor(private maySpill: boolean) {}

  /** A queue that is all of `body`, which stays its owner's to close. */
  static of(body: Body): SendQueue {
    const queue = new SendQueue(false);
    queue.stored = body;
    return queue;
  }

  get empty(): boolean {
    return this.early.length === 0 && this.stored === undefined;
  }

  /** Takes all of `chunk`. False asks for no more until it is empty. */
  add(chunk: Uint8Array): boolean {
    if (this.stored === undefined && (this.weight < MEMORY_LIMIT || !this.maySpill)) {
      this.early.push(chunk);
      this.weight += chunk.length + CHUNK_OVERHEAD;
      return this.maySpill;
    }
    if (this.maySpill && this.late.length === 0 && (this.spool?.length ?? 0) < SPILL_LIMIT) {
      this.spool ??= new Spool();
      this.stored = this.spool;
      try {
        this.spool.append(chunk);
        return true;
      } catch {
        // Reading ahead is only a courtesy to the upstream: without a disk, the client sets the pace.
        this.maySpill = false;
      }
    }
    this.late.push(chunk);
    return false;
  }

  /** The next slice, which may be empty. Throws if a spill file cannot be read. */
  take(): Uint8Array {
    const { early, stored } = this;
    const chunk = early[0];
    if (chunk !== undefined) {
      if (chunk.length <= SLICE) {
        this.weight = Math.max(0, this.weight - chunk.length - CHUNK_OVERHEAD);
        return early.shift() as Uint8Array;
      }
      this.weight -= SLICE;
      early[0] = chunk.subarray(SLICE);
      return chunk.subarray(0, SLICE);
    }
    // A copy, since the client keeps what it is given.
    const slice = Buffer.from(stored?.read(this.offset).subarray(0, SLICE) ?? []);
    countGarbage(slice.length);
    this.offset += slice.length;
    if (this.offset >= (stored?.length ?? 0)) {
      const { late } = this;
      this.close();
      for (const rest of late) this.weight += rest.length + CHUNK_OVERHEAD;
      this.early = late;
    }
    return slice;
  }

  close(): void {
    this.spool?.close();
    this.spool = this.stored = undefined;
    this.early = [];
    this.late = [];
    this.offset = this.weight = 0;
  }
}
