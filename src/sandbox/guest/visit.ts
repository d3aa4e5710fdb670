import type { CallId } from "../protocol.ts";
import type { URLSearchParams } from "./lazy/search-params.ts";

/** Where a message keeps its Visit. Under a name, the JSON of `{ ...request.headers }` would hold the config. */
export const VISIT = Symbol("visit");

/**
 * One request, as its hooks share it. It is the script's `ctx`, hence the odd names.
 *
 * Calls and objects are what a hook costs in QuickJS. So the objects made for each hook have plain fields, not
 * `#private` ones, and some are made without a constructor.
 */
export interface Visit {
  /** The call that is in progress. */
  $call: CallId;
  /** Undefined until the script uses `ctx.state`, and null if that was lost in a restart. */
  $state: object | null | undefined;
  /** One for `request` and `ctx.request`, or a change through either would undo the other's. */
  $query?: { readonly call: CallId; readonly params: URLSearchParams };
}
