/** A Redis URL: where it leads, and how to speak of it without its password. */
import { isIP, isIPv6 } from "node:net";
import { unescape as unescapeUrl } from "node:querystring";

/** Undefined if the URL has an address, or cannot be read. */
export function nameIn(url: string): string | undefined {
  const hostname = URL.parse(url)?.hostname;
  return !hostname || hostname.startsWith("[") || isIP(hostname) !== 0 ? undefined : hostname;
}

/** A client of one address of the URL's name. Left to find one itself, Bun would keep an answer from DNS for 30 s. */
export function clientAt(url: string, address: string | undefined): Bun.RedisClient {
  // Bun's own reconnection gives up in the end, and would send again commands that have been counted already.
  const autoReconnect = false;
  if (address === undefined) return new Bun.RedisClient(url, { autoReconnect });
  const direct = new URL(url);
  const tls = /^(?:redis|valkey)s:/.test(url) ? { serverName: direct.hostname } : undefined;
  direct.hostname = isIPv6(address) ? `[${address}]` : address;
  return new Bun.RedisClient(direct.href, { autoReconnect, tls });
}

export function hostOf(url: string): string {
  const parsed = URL.parse(url);
  // With an unescaped "/", "?" or "#" in the password, a part of it can be taken for the port.
  if (parsed === null || `${parsed.pathname}${parsed.search}${parsed.hash}`.includes("@")) return "(a malformed URL)";
  return parsed.host || parsed.pathname;
}

export function withoutPassword(cause: unknown, url: string): string {
  // A server that does not know HELLO repeats the command's arguments, and the password is one of them.
  let message = (cause instanceof Error ? cause.message : String(cause)).replace(/,? with args beginning.*/s, "");
  const written = /\/\/(?:[^:]*:)?(.+)@/s.exec(url)?.[1];
  if (written !== undefined) {
    for (const password of [written, unescapeUrl(written)]) message = message.replaceAll(password, "***");
  }
  return message;
}
