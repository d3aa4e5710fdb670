/** Whether the gateway has room for one more request. */
import type { Scope } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import type { Fault } from "../policy/fault.ts";
import { gatewayBusy } from "../policy/faults.ts";
import { NO_SHARE, type Share, shareOf, totals } from "../runtime/budget.ts";

const TOO_MANY = gatewayBusy("max_connections", "too many requests are in progress");
const OVERDRAWN = gatewayBusy("body_memory", "bodies that could not spill have filled it");

const shares = new WeakMap<Scope, Share>();
const shareOfApi = ({ key }: Scope): Share => shareOf(key);

/** Gives a routed request its API's share. Unless this refuses it, `dismiss` must follow. */
export function admit(exchange: Exchange): Fault | undefined {
  // A gateway's only API has nobody to leave room for.
  const share = exchange.site.apis.length === 1 ? NO_SHARE : shares.getOrInsertComputed(exchange.api, shareOfApi);
  exchange.share = share;
  const { requests, overdraft, occupied } = totals;
  if (!overdraft.isLight && overdraft.isOverdrawnBy(share)) return OVERDRAWN;
  if (!requests.isLight && !requests.hasRoom(1, share)) return TOO_MANY;
  if (occupies(exchange)) {
    if (!occupied.isLight && occupied.usedBy(share) > occupied.limit / 16 && !occupied.hasRoom(1, share))
      return TOO_MANY;
    occupied.add(1, share);
  }
  requests.add(1, share);
  return undefined;
}

export function dismiss(exchange: Exchange): void {
  totals.requests.give(1, exchange.share);
  if (occupies(exchange)) totals.occupied.give(1, exchange.share);
}

function occupies({ request, parent, share }: Exchange): boolean {
  return share !== NO_SHARE && request.version !== "2.0" && parent === undefined;
}
