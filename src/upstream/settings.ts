/** One server of an upstream. */
export interface UpstreamAddress {
  /** Scheme, host and port, such as `http://10.0.0.5:3000`. It names the member in logs and metrics. */
  readonly origin: string;
  readonly tls: boolean;
  /** A name or an address, without brackets. */
  readonly hostname: string;
  readonly port: number;
  /** What `Host` is by default. */
  readonly authority: string;
  /** Put before every forwarded path. Empty, or starts with a slash and does not end with one. */
  readonly basePath: string;
}

/** APIs that inherit an upstream share this object. */
export interface UpstreamSettings {
  readonly members: readonly UpstreamAddress[];
  /** PEM certificates trusted besides the usual roots. */
  readonly ca: string | undefined;
}

/** Times are milliseconds and sizes bytes. src/policies/forward.ts describes each. */
export interface ForwardSettings {
  readonly preserveHost: boolean;
  readonly requestBuffering: boolean;
  readonly responseBuffering: boolean;
  /** Infinity for no limit. */
  readonly maxBody: number;
  readonly clientRequestTimeout: number;
  readonly clientResponseTimeout: number;
  readonly connectTimeout: number;
  readonly upstreamRequestTimeout: number;
  readonly upstreamResponseTimeout: number;
}

export interface HealthSettings {
  readonly path: string;
  readonly interval: number;
  readonly timeout: number;
}

/** Throws an Error that shows the fix. */
export function parseUpstream(text: string): UpstreamAddress {
  const written = text.trim();
  if (!/^[a-z][a-z0-9+.-]*:\/\//i.test(written)) throw new Error(`an upstream is a URL: write "http://${written}"`);
  const url = URL.parse(written);
  if (url === null || url.port === "0") throw new Error(`"${text}" is not a URL like "http://127.0.0.1:3000"`);
  const tls = url.protocol === "https:";
  if (!tls && url.protocol !== "http:") {
    throw new Error("an upstream starts with http:// or https://, also for WebSocket");
  }
  if (url.username || url.password) {
    throw new Error("an upstream cannot hold credentials: set an Authorization header with [nginx] or a plugin");
  }
  if (/[?#]/.test(written)) throw new Error("an upstream cannot have a query or a fragment: remove it");
  return {
    origin: url.origin,
    tls,
    hostname: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port || (tls ? 443 : 80)),
    authority: url.host,
    basePath: url.pathname.replace(/\/+$/, ""),
  };
}
