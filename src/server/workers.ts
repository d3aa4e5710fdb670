import type { FileRecord } from "../config/read/files.ts";
import type { Snapshot } from "../config/snapshot.ts";
import type { ListenAddress } from "../net/listen.ts";

/** A snapshot, and the files from which another thread can build the same one. */
export interface Configuration {
  readonly snapshot: Snapshot;
  readonly record: FileRecord;
}

export interface BoundAddresses {
  readonly plain: readonly ListenAddress[];
  readonly tls: readonly ListenAddress[];
}

/** What serves the traffic: the main thread itself, or a pool of threads. Failures are fit for the operator. */
export interface Workers {
  /** How many are serving now. */
  readonly running: number;
  start(configuration: Configuration): Promise<BoundAddresses>;
  /** Every worker takes it, or none does and this rejects. */
  swap(configuration: Configuration): Promise<void>;
  /** Stops accepting, and gives the requests in progress up to `ms`. */
  stop(ms: number): Promise<void>;
}
