/** What a reply says of its request's quotas: the IETF draft's two fields, and the older `X-` ones. */
import type { HeaderList } from "../../http/headers.ts";
import type { Charge } from "../../limits/quota/store.ts";
import type { Quota } from "./quota.ts";

const KEYS = new Set([
  "x-ratelimit-limit",
  "x-ratelimit-remaining",
  "x-ratelimit-reset",
  "ratelimit",
  "ratelimit-policy",
]);

const isOurs = (key: string): boolean => KEYS.has(key);

export function secondsLeft({ end }: Charge, date: number): number {
  return Math.ceil((end - date) / 1000);
}

function remaining({ counter, used }: Charge): number {
  return Math.max(0, counter.limit - used);
}

/** `charges` are those of `quotas`, in order. A dry run says nothing. */
export function addHeaders(
  headers: HeaderList,
  quotas: readonly Quota[],
  charges: readonly Charge[],
  date: number,
): void {
  let nearest: Charge | undefined;
  let name = "";
  let policies = "";
  for (let i = 0; i < charges.length; i++) {
    const charge = charges[i] as Charge;
    if (!charge.counter.enforced) continue;
    const quota = quotas[i] as Quota;
    const policy = quota.policyField(charge.counter.limit, charge.end - charge.start);
    policies = policies === "" ? policy : `${policies}, ${policy}`;
    if (nearest !== undefined && (remaining(charge) - remaining(nearest) || nearest.end - charge.end) >= 0) continue;
    nearest = charge;
    name = quota.fieldName;
  }
  if (nearest === undefined) return;
  const left = `${remaining(nearest)}`;
  const seconds = `${secondsLeft(nearest, date)}`;
  if (headers.keys.some(isOurs)) headers.deleteWhere(isOurs);
  headers.push("x-ratelimit-limit", "X-RateLimit-Limit", `${nearest.counter.limit}`);
  headers.push("x-ratelimit-remaining", "X-RateLimit-Remaining", left);
  headers.push("x-ratelimit-reset", "X-RateLimit-Reset", seconds);
  headers.push("ratelimit", "RateLimit", `${name};r=${left};t=${seconds}`);
  headers.push("ratelimit-policy", "RateLimit-Policy", policies);
}
