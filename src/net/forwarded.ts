import { normalizeAddress } from "./address.ts";
import type { AddressSet } from "./address-set.ts";

/**
 * The client of a request that came from `peer`. Each proxy appends the address that it saw, and a client can write
 * anything before that, so the header is read from the right, and only as far as trusted hops vouch for it. At an entry
 * that is not an address, the hop that wrote it counts as the client, as in nginx.
 */
export function clientBehind(peer: string, xForwardedFor: string | undefined, trusted: AddressSet): string {
  if (xForwardedFor === undefined) return peer;
  let client = peer;
  let end = xForwardedFor.length;
  while (end > 0 && trusted.has(client)) {
    const comma = xForwardedFor.lastIndexOf(",", end - 1);
    const entry = xForwardedFor.slice(comma + 1, end).trim();
    end = comma;
    // RFC 9110 §5.6.1.2
    if (entry === "") continue;
    const address = normalizeAddress(entry);
    if (address === undefined) break;
    client = address;
  }
  return client;
}
