/** Connections to Redis. None reconnects or sends a command again by itself, since that could count a request twice. */
import { isIPv6 } from "node:net";

export interface RedisClient {
  send(command: string, args: string[]): Promise<unknown>;
  /** How many servers share the keys, once a command has been answered. Only a Cluster has several. */
  readonly primaries?: number;
  close(): void;
  onclose: ((error: Error) => void) | null;
}

/** A client of one address of the URL's name. Left to find one itself, Bun would keep an answer from DNS for 30 s. */
export function clientAt(url: string, address: string | undefined): RedisClient {
  if (address === undefined) return new Bun.RedisClient(url, { autoReconnect: false });
  const direct = new URL(url);
  const tls = /^(?:redis|valkey)s:/.test(url) ? { serverName: direct.hostname } : undefined;
  direct.hostname = isIPv6(address) ? `[${address}]` : address;
  return new Bun.RedisClient(direct.href, { autoReconnect: false, tls });
}
