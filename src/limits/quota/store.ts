import type { Window } from "./window.ts";

export const ID_BYTES = 16;
export const LABEL_BYTES = 64;

/** What a count is kept under. */
export interface Identity {
  /** A digest of the quota, its period and the client. */
  readonly id: Int32Array;
  /** A checksum of the quota, by which its counts are found. */
  readonly quota: number;
  /** The client, as an operator may see it. */
  readonly label: string;
}

/** One client under one quota. A policy keeps it from one request to the next. */
export interface Counter extends Identity {
  /** The same for all of a client's counters, so that a Redis Cluster holds them together. */
  readonly tag: string;
  readonly limit: number;
  readonly window: Window;
  /** Without it, being over the limit stops only this counter, and not the request. */
  readonly enforced: boolean;
  /** Where the table last had it. */
  row: number;
}

/** One request's claim on a counter. The store fills in the rest. */
export class Charge {
  outcome: "fits" | "exceeded" | "no room" = "fits";
  /** In this window, with this request if it was counted. */
  used = 0;
  /** The window's bounds, in milliseconds since 1970. */
  start = 0;
  end = 0;

  constructor(readonly counter: Counter) {}

  /** Whether it keeps the request out. */
  get refuses(): boolean {
    return this.outcome !== "fits" && this.counter.enforced;
  }
}

export interface QuotaStore {
  /**
   * Counts a request under each charge that fits, or under none if one `refuses`. Gives the date of the decision. A
   * promise is returned only for a remote decision, and never rejects.
   */
  take(charges: readonly Charge[]): number | Promise<number>;
  close(): void | Promise<void>;
}
