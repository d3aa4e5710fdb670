import { createPrivateKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { createSecureContext, getCACertificates } from "node:tls";
import type { TlsSettings, UpstreamAddress } from "./settings.ts";

/** How the connections to one server are secured. */
export interface ClientTls {
  /** The name or address that its certificate must have. */
  readonly name: string;
  readonly options: Bun.TLSOptions;
}

function material({ ca, cert, key }: TlsSettings): { ca: string[] | undefined; cert?: string; key?: string } {
  return { ca: ca === undefined ? undefined : [...getCACertificates("default"), ca], cert, key };
}

export function clientTls(address: UpstreamAddress, settings: TlsSettings): ClientTls | undefined {
  if (!address.tls) return undefined;
  const name = settings.name ?? address.hostname;
  // `Connection` verifies instead, so that an address is checked like a name and the log has the cause.
  return { name, options: { ...material(settings), serverName: isIP(name) ? "" : name, rejectUnauthorized: false } };
}

/** Why no connection could be made with these settings, if that is so. For a load, ahead of the first request. */
export function tlsProblem(settings: TlsSettings): string | undefined {
  const { cert, key } = settings;
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) return "upstream_cert and upstream_key go together";
  if (key.includes("ENCRYPTED")) return "upstream_key has a passphrase, which the gateway cannot ask for";
  try {
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
      return "upstream_key is not the key of upstream_cert's first certificate";
    }
    createSecureContext(material(settings));
    return undefined;
  } catch (error) {
    return `upstream_cert and upstream_key cannot be used: ${(error as Error).message}`;
  }
}
