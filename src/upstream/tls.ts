import { isIP } from "node:net";
import { getCACertificates } from "node:tls";
import type { TlsSettings, UpstreamAddress } from "./settings.ts";

/** How the connections to one server are secured. */
export interface ClientTls {
  /** The name or address that its certificate must have. */
  readonly name: string;
  readonly options: Bun.TLSOptions;
}

export function clientTls(address: UpstreamAddress, settings: TlsSettings): ClientTls | undefined {
  if (!address.tls) return undefined;
  const { cert, key, name = address.hostname } = settings;
  const ca = settings.ca === undefined ? undefined : [...getCACertificates("default"), settings.ca];
  // `Connection` verifies instead, so that an address is checked like a name and the log has the cause.
  return { name, options: { ca, cert, key, serverName: isIP(name) ? "" : name, rejectUnauthorized: false } };
}
