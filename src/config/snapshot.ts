import type { ListenAddress } from "../net/listen.ts";
import type { Endpoint } from "../policy/api.ts";
import type { RoutedSite } from "../router/router.ts";

/** A certificate chain and its key, checked to belong together. */
export interface Certificate {
  readonly cert: string;
  readonly key: string;
  /** The DNS names that it is for, in lower case, wildcards included. */
  readonly names: readonly string[];
}

/** `[gateway]`, after the command line's overrides. Times are milliseconds. */
export interface GatewaySettings {
  readonly listen: readonly ListenAddress[];
  /** Undefined when it is off. */
  readonly admin: ListenAddress | undefined;
  readonly adminToken: string | undefined;
  readonly workers: number | "auto";
  /** `"stdout"`, `"off"` or an absolute path. */
  readonly accessLog: string;
  readonly redis: string | undefined;
  readonly headerTimeout: number;
  /** How long a shutdown waits for requests in progress. */
  readonly drainTimeout: number;
  readonly tls:
    | { readonly listen: readonly ListenAddress[]; readonly certificates: readonly Certificate[] }
    | undefined;
}

/** A whole, valid configuration. A reload builds a new one and swaps it in. */
export interface Snapshot extends RoutedSite {
  readonly gateway: GatewaySettings;
  readonly endpoints: readonly Endpoint[];
}
