/** Headers in which the gateway tells the upstream about the caller, and which a client therefore cannot supply. */
import { isToken } from "../../http/headers.ts";
import { isFraming } from "../../http/hop-by-hop.ts";
import type { Exchange } from "../../policy/exchange.ts";

/** Throws an Error fit for the operator. */
export function parseReservedHeader(name: string): string {
  if (!isToken(name) || name.includes("*")) throw new Error(`"${name}" is not one header's name, like "X-User"`);
  const key = name.toLowerCase();
  if (isFraming(key) || key === "host") throw new Error(`only the gateway sets ${name}`);
  return name;
}

/** CGI-style servers read `X_User` as `X-User`. */
export function plainKey(key: string): string {
  return key.includes("_") ? key.replaceAll("_", "-") : key;
}

export function reservedKeys(names: readonly string[]): ReadonlySet<string> {
  return new Set(names.map((name) => plainKey(name.toLowerCase())));
}

/** Removes the client's own, and keeps them out of its trailers. */
export function reserve(exchange: Exchange, keys: ReadonlySet<string>): void {
  exchange.request.headers.deleteWhere((key) => keys.has(plainKey(key)));
  exchange.reservedHeaders = exchange.reservedHeaders?.union(keys) ?? keys;
}
