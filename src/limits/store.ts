/** The counters behind every limit. Results are plain numbers, so that a decision allocates nothing. */
import type { RedisLink } from "./redis-link.ts";

/** A leaky bucket: each request adds one to its level, and one drains away every `intervalMs`. */
export interface Pace {
  readonly intervalMs: number;
  /** The highest level at which a request is still accepted. It may have a fraction. */
  readonly burst: number;
}

export interface ClientLimits {
  readonly pace: Pace | undefined;
  /** How many requests may be in progress; 0 for no limit. */
  readonly slots: number;
  /** IPv6 addresses that share this many bits are one client. */
  readonly ipv6Prefix: number;
}

/** The result of `admit` for a client whose slots are all taken. */
export const NO_SLOT = Number.NEGATIVE_INFINITY;

/**
 * Limits come with each call and are not part of a counter's name, so counters survive a reload and a changed limit
 * applies at once. A refusal changes no count. A promise is returned only for a remote decision, and never rejects.
 */
export interface LimitStore {
  /**
   * Counts a request of one client of one API. The result is one of:
   * - zero or more: admitted. If `limits.slots` is set, this is a ticket, to be passed to `release` once;
   * - `NO_SLOT`;
   * - any other negative number: too fast, and minus the milliseconds until a request would be accepted.
   */
  admit(api: string, address: string, limits: ClientLimits): number | Promise<number>;
  release(ticket: number): void;
  /**
   * Takes the next turn of an API. Zero or more is the milliseconds until that turn. A negative number is a refusal,
   * and minus the milliseconds until a request would be accepted.
   */
  reserve(api: string, pace: Pace): number | Promise<number>;
  /** As `reserve`, for any key within a zone. Clients may choose the keys, so they are forgotten as clients are. */
  pace(zone: string, key: string, pace: Pace): number | Promise<number>;
  /** Takes one of a key's `slots`. The result is a ticket for `release`, or `NO_SLOT`. */
  occupy(zone: string, key: string, slots: number): number | Promise<number>;
  /** For others that keep state in the same Redis. */
  readonly link?: RedisLink;
  /** Resolves once the last releases have been delivered, or given up. */
  close(): void | Promise<void>;
}

/** The wait that a refusal by rate stands for, in whole seconds and never too short. */
export function retryAfterSeconds(refusal: number): string {
  return String(Math.ceil(-refusal / 1000));
}
