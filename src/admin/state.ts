import type { Diagnostic } from "../config/diagnostics/diagnostics.ts";
import type { Snapshot } from "../config/snapshot.ts";

/** What the admin listener is told of the running gateway. Times are milliseconds since 1970. */
export interface AdminState {
  /** The configuration that is serving now. */
  readonly snapshot: Snapshot;
  /**
   * Builds `snapshot` again from the same bytes, so that `explain` cannot change the variables of plugins that serve
   * traffic. Absent if this thread's `snapshot` serves none.
   */
  readonly loadCopy?: (() => Promise<Snapshot | undefined>) | undefined;
  /** False until every worker listens, and again while the gateway drains. */
  readonly ready: boolean;
  /** How many are running now. */
  readonly workers: number;
  /** When `snapshot` was loaded. */
  readonly loadedAt: number;
  /** The warnings of that load. */
  readonly warnings: readonly Diagnostic[];
  readonly reloads: { readonly succeeded: number; readonly failed: number };
  /** Undefined until the first one. */
  readonly lastReload:
    | { readonly at: number; readonly ok: boolean; readonly diagnostics: readonly Diagnostic[] }
    | undefined;
}
