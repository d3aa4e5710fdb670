import type { Body } from "../http/body.ts";
import { Spool } from "../http/spool.ts";
import { NO_SHARE, type Share, totals } from "../runtime/budget.ts";
import { countGarbage } from "../runtime/garbage.ts";

/** One read from a socket is at most this large, so a client that keeps up never causes a spill. */
const MEMORY_LIMIT = 512 * 1024;
/** What a chunk costs besides its bytes, so that many tiny ones are bounded too. */
const CHUNK_OVERHEAD = 128;
/** How far the gateway reads ahead of one client; nginx's default too. */
const SPILL_LIMIT = 1024 * 1024 * 1024;
/** A client must take this much within `client_response_timeout` to count as reading. */
export const SLICE = 64 * 1024;

/** Reading ahead is only a courtesy to the sender, so it leaves half of the room to bodies that must be held. */
function hasSpareRoom(): boolean {
  const { spillBytes, spillFiles } = totals;
  return spillBytes.used * 2 < spillBytes.limit && spillFiles.used * 2 < spillFiles.limit;
}

/** The part of a body that its reader has not yet taken: chunks in memory, then a stored body, then more chunks. */
export class SendQueue {
  private early: Uint8Array[] = [];
  private stored: Body | undefined = undefined;
  private spool: Spool | undefined = undefined;
  /** How much has been taken of the first early chunk, or if there is none, of the stored body. */
  private offset = 0;
  /** What arrives once the spool is full, or the disk is. */
  private late: Uint8Array[] = [];
  /** Of the early and late chunks. It counts towards `body_memory`. */
  private weight = 0;
  /** The part of it for which there was no room. */
  private overdraft = 0;

  /** One that does not read ahead spills only what has arrived while `body_memory` is full. */
  constructor(
    private readsAhead: boolean,
    private readonly share: Share = NO_SHARE,
  ) {}

  /** A queue that starts with all of `body`, which stays its owner's to close. */
  static of(body: Body, share?: Share): SendQueue {
    const queue = new SendQueue(false, share);
    if (body.length > 0) queue.stored = body;
    return queue;
  }

  get empty(): boolean {
    return this.early.length === 0 && this.stored === undefined;
  }

  /** Takes all of `chunk`. False asks for no more until it is empty. */
  add(chunk: Uint8Array): boolean {
    const weight = chunk.length + CHUNK_OVERHEAD;
    if (this.stored !== undefined || this.weight >= MEMORY_LIMIT) this.readsAhead &&= hasSpareRoom();
    const isWanted = this.stored === undefined && (this.weight < MEMORY_LIMIT || !this.readsAhead);
    const hasRoom = totals.bodyMemory.hasRoom(weight, this.share);
    if (!(isWanted && hasRoom) && this.spill(chunk)) return this.readsAhead;
    totals.bodyMemory.add(weight, this.share);
    this.weight += weight;
    if (!hasRoom) this.overdraw(weight);
    (this.stored === undefined ? this.early : this.late).push(chunk);
    return isWanted && hasRoom && this.readsAhead;
  }

  /** The next slice, which may be empty. Throws if a spill file cannot be read. */
  take(): Uint8Array {
    const { early, stored, offset } = this;
    const chunk = early[0];
    if (chunk !== undefined) {
      this.offset += SLICE;
      if (this.offset < chunk.length) return chunk.subarray(offset, this.offset);
      early.shift();
      this.offset = 0;
      this.release(chunk.length + CHUNK_OVERHEAD);
      return offset === 0 ? chunk : chunk.subarray(offset);
    }
    // A copy, since the client keeps what it is given.
    const slice = Buffer.from(stored?.read(offset).subarray(0, SLICE) ?? []);
    countGarbage(slice.length);
    this.offset += slice.length;
    if (this.offset >= (stored?.length ?? 0)) this.dropStored();
    return slice;
  }

  close(): void {
    this.dropStored();
    this.early = [];
    this.release(this.weight);
  }

  private spill(chunk: Uint8Array): boolean {
    const { stored } = this;
    if (stored !== this.spool || this.late.length > 0 || (stored?.length ?? 0) >= SPILL_LIMIT) return false;
    const spool = this.spool ?? new Spool(this.share);
    try {
      spool.append(chunk);
    } catch {
      this.readsAhead = false;
      return false;
    }
    this.stored = this.spool = spool;
    return true;
  }

  private dropStored(): void {
    this.spool?.close();
    this.spool = this.stored = undefined;
    this.early = this.late;
    this.late = [];
    this.offset = 0;
  }

  private release(weight: number): void {
    this.weight -= weight;
    totals.bodyMemory.give(weight, this.share);
    if (this.overdraft > this.weight) this.overdraw(this.weight - this.overdraft);
  }

  private overdraw(weight: number): void {
    this.overdraft += weight;
    totals.overdraft.add(weight, this.share);
  }
}
