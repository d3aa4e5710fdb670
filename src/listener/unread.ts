import { shareOf, totals } from "../runtime/budget.ts";

/** A connection is not read any further while this much waits. */
const ENOUGH = 64 * 1024;
/** What a read costs besides its bytes, so that many tiny ones are bounded too. */
const OVERHEAD = 256;
/** An ordinary head, or a small body behind one, is never refused for want of memory. */
const SMALL = 4 * 1024;
/** Together, connections get no more of `body_memory` than one API does. */
export const LISTENER_SHARE = shareOf("listener");

/** What a client has sent and nobody has taken yet. It counts toward `body_memory`. */
export class Unread {
  /** How much of `first` has been taken. */
  at = 0;
  first: Buffer | undefined = undefined;
  private later: Buffer[] | undefined = undefined;
  private weight = 0;
  private charged = 0;

  /** Whether the client should be made to wait. */
  get full(): boolean {
    return this.weight >= ENOUGH;
  }

  add(bytes: Buffer): void {
    this.weight += bytes.length + OVERHEAD;
    if (this.first === undefined) this.first = bytes;
    else if (this.later === undefined) this.later = [bytes];
    else this.later.push(bytes);
  }

  /** `first` has been taken up to `at`. */
  advance(bytes: Buffer, at: number): void {
    if (bytes !== this.first) return;
    this.at = at;
    if (at < bytes.length) return;
    this.weight -= bytes.length + OVERHEAD;
    this.at = 0;
    this.first = this.later?.shift();
  }

  /** Empties it, and returns what was in it. */
  takeAll(): Buffer[] {
    const rest = this.first === undefined ? [] : [this.first.subarray(this.at), ...(this.later ?? [])];
    this.first = this.later = undefined;
    this.at = this.weight = 0;
    this.settle(0);
    return rest;
  }

  /** Charges for what it holds now, and for `more` that its owner holds. False if there was no room for that. */
  settle(more: number): boolean {
    const change = this.weight + more - this.charged;
    if (change === 0) return true;
    this.charged += change;
    const fits = change < 0 || this.charged <= SMALL || totals.bodyMemory.hasRoom(change, LISTENER_SHARE);
    totals.bodyMemory.add(change, LISTENER_SHARE);
    return fits;
  }
}
