import type { ListenAddress } from "../net/listen.ts";
import type { Endpoint, WrittenKeys } from "../policy/api.ts";
import type { RoutedSite } from "../router/router.ts";

/** A certificate chain and its key, checked to belong together. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
  /** The DNS names that it is for, in lower case, wildcards included. */
  readonly names: readonly string[];
  /** When the server's own certificate starts and ends, in milliseconds since 1970. */
  readonly validFrom: number;
  readonly expires: number;
  /** As `node:crypto` names it, such as `rsa`, `ec` or `ed25519`. */
  readonly keyType: string;
  /** The chain's file, as shown to the operator. */
  readonly file: string;
}

export interface TlsSettings {
  readonly listen: readonly ListenAddress[];
  readonly certificates: readonly Certificate[];
  readonly proxyProtocol: boolean;
}

/** `[gateway]`, after the command line's overrides. Times are milliseconds and sizes bytes. */
export interface GatewaySettings {
  readonly listen: readonly ListenAddress[];
  /** Undefined when it is off. */
  readonly admin: ListenAddress | undefined;
  readonly adminToken: string | undefined;
  readonly adminEdit: boolean;
  /** For `listen`; `tls` has its own. */
  readonly proxyProtocol: boolean;
  /** `trusted_proxies` as written, to be shown. The snapshot has the set. */
  readonly trustedProxies: readonly string[];
  readonly workers: number | "auto";
  /** `"stdout"`, `"off"` or an absolute path. */
  readonly accessLog: string;
  readonly redis: string | undefined;
  readonly headerTimeout: number;
  /** How long a shutdown waits for requests in progress. */
  readonly drainTimeout: number;
  /** For the whole process, like the next two. */
  readonly bodyMemory: number;
  readonly maxSpill: number;
  /** Undefined to follow from the descriptor limit. */
  readonly maxConnections: number | undefined;
  /** Absolute. It may not exist yet, and is never watched. */
  readonly stateDir: string;
  readonly tls: TlsSettings | undefined;
}

/** A whole, valid configuration. A reload builds a new one and swaps it in. */
export interface Snapshot extends RoutedSite {
  /** The gateway folder, absolute. */
  readonly dir: string;
  readonly gateway: GatewaySettings;
  /** `[gateway]`'s own keys, without the policies under it. */
  readonly gatewayKeys: WrittenKeys;
  readonly endpoints: readonly Endpoint[];
}
