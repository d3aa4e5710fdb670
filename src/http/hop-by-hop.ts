import { type HeaderList, listMembers } from "./headers.ts";

/** Headers that describe one connection, and so never cross the gateway (RFC 9110 §7.6.1). */
export function isHopByHop(key: string): boolean {
  switch (key) {
    case "connection":
    case "keep-alive":
    case "proxy":
    case "proxy-authenticate":
    case "proxy-authorization":
    case "proxy-connection":
    case "te":
    case "transfer-encoding":
    case "upgrade":
      return true;
    default:
      return false;
  }
}

/** Headers that only the code which writes a message may set. */
export function isFraming(key: string): boolean {
  return key === "content-length" || isHopByHop(key);
}

/** Removes the headers that a `Connection` value names. */
export function dropNamedBy(connection: string, headers: HeaderList): void {
  if (connection === "keep-alive" || connection === "close") return;
  const named = new Set(listMembers(connection));
  headers.deleteWhere((key) => named.has(key));
}
