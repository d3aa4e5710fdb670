import { type Change, describeChange, mayWeaken } from "../config/compare/index.ts";
import type { Log } from "../runtime/log.ts";

const MOST_NAMED = 100;

/** Warns of each protection that a reload has removed or weakened. */
export function logWeakenings(log: Log, changes: readonly Change[]): void {
  const weakenings = changes.filter(mayWeaken);
  for (const change of weakenings.slice(0, MOST_NAMED)) {
    const message =
      change.effect === "weaker" ? "the reload weakens a protection" : "the reload may weaken a protection";
    log.warn(message, { change: describeChange(change), policy: change.policy, file: change.source?.file });
  }
  const more = weakenings.length - MOST_NAMED;
  if (more > 0) log.warn("the reload may weaken more protections than are named", { more });
}
