/** What passes between the main thread and a worker thread. */

import type { LoadOptions } from "../config/load.ts";
import type { FileRecord } from "../config/read/files.ts";
import type { GatewaySettings } from "../config/snapshot.ts";
import type { ListenSocket } from "../listener/bind.ts";
import type { LogStyle } from "../log/diagnostic-log.ts";
import type { LogMessage } from "../log/relay.ts";
import type { SharedMemory } from "./memory.ts";
import type { OpenSocket } from "./ports.ts";
import type { Drain } from "./workers.ts";

/** Where the configuration comes from. It is the same for every load on every thread. */
export type ConfigSource = Omit<LoadOptions, "replay">;

export interface ThreadData {
  readonly index: number;
  readonly source: ConfigSource;
  readonly memory: SharedMemory;
  readonly logStyle: LogStyle;
  readonly logRelay: Int32Array;
}

export type Order =
  /** Build a snapshot from these files, do all that can fail with it, and hold it. */
  | { readonly type: "prepare"; readonly record: FileRecord; readonly settings: GatewaySettings }
  /** Start to serve the snapshot that is held. */
  | { readonly type: "listen"; readonly settings: GatewaySettings; readonly sockets: readonly ListenSocket[] }
  /** Swap it in. */
  | { readonly type: "commit" }
  | { readonly type: "discard" }
  /** Only answer. */
  | { readonly type: "ping" }
  | { readonly type: "stop"; readonly drain: Drain };

export interface Request {
  readonly id: number;
  readonly order: Order;
}

export type Report =
  | LogMessage
  | { readonly type: "listening"; readonly sockets: readonly OpenSocket[] }
  | { readonly type: "done"; readonly id: number; readonly error?: string };
