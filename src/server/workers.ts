import type { FileRecord } from "../config/read/files.ts";
import type { Snapshot } from "../config/snapshot.ts";
import type { ListenAddress } from "../net/listen.ts";
import type { OpenPort, Port } from "./ports.ts";

/** A snapshot, and the files from which another thread can build the same one. */
export interface Configuration {
  readonly snapshot: Snapshot;
  readonly record: FileRecord;
}

export interface BoundAddresses {
  readonly plain: readonly ListenAddress[];
  readonly tls: readonly ListenAddress[];
}

/** How to stop. */
export interface Drain {
  /** How long the requests in progress get. */
  readonly ms: number;
  /** A successor accepts on the same sockets. */
  readonly handedOver: boolean;
}

/** What serves the traffic: the main thread itself, or a pool of threads. Failures are fit for the operator. */
export interface Workers {
  /** How many are serving now. */
  readonly running: number;
  /** With the sockets that they listen on now. */
  readonly ports: readonly Port[];
  /** Takes from `inherited` the ports that it wants. */
  start(configuration: Configuration, inherited: OpenPort[]): Promise<void>;
  /** Every worker takes it, or none does and this rejects. */
  swap(configuration: Configuration): Promise<void>;
  stop(drain: Drain): Promise<void>;
}
