import type { CallId } from "../protocol.ts";

/** One request, as all of its hooks share it. */
export interface Visit {
  /** The call that is in progress. */
  id: CallId;
  /** Undefined until the script uses it, and null if it was lost in a restart. */
  state: object | null | undefined;
}
