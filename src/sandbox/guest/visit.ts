import type { CallId } from "../protocol.ts";

/**
 * One request, as all of its hooks share it. The classes that hold one use plain fields, because `#private` ones cost
 * QuickJS an extra call for each object.
 */
export interface Visit {
  /** The call that is in progress. */
  id: CallId;
  /** Undefined until the script uses it, and null if it was lost in a restart. */
  state: object | null | undefined;
}
