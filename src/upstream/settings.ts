/** One server of an upstream. */
export interface UpstreamAddress {
  /** Scheme, host and port, such as `http://10.0.0.5:3000`, or `unix:/run/app.sock`. It names it in logs and metrics. */
  readonly origin: string;
  readonly tls: boolean;
  /** A name or an address, without brackets. */
  readonly hostname: string;
  readonly port: number;
  /** The path of a Unix socket. `hostname` is then `localhost`, and `port` 0. */
  readonly socket?: string | undefined;
  /** What `Host` is by default. */
  readonly authority: string;
  /** Put before every forwarded path. Empty, or starts with a slash and does not end with one. */
  readonly basePath: string;
}

export interface TlsSettings {
  /** PEM certificates trusted besides the usual roots. */
  readonly ca: string | undefined;
  /** The PEM chain that the gateway presents, and its key. */
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  /** Sent as SNI and verified, in place of the URL's host. */
  readonly name?: string | undefined;
}

/** APIs that inherit an upstream share this object. */
export interface UpstreamSettings extends TlsSettings {
  readonly members: readonly UpstreamAddress[];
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

/** The part of them by which a call is made. */
export type CallSettings = Pick<
  ForwardSettings,
  "connectTimeout" | "upstreamRequestTimeout" | "upstreamResponseTimeout"
> &
  Partial<Pick<ForwardSettings, "preserveHost">>;

export interface HealthSettings {
  readonly path: string;
  readonly host?: string | undefined;
  readonly interval: number;
  readonly timeout: number;
}

export interface RetrySettings {
  /** How many more, after the first. */
  readonly attempts: number;
  readonly on: readonly (number | "timeout")[];
  /** No attempt begins later than this after the first. */
  readonly within?: number | undefined;
}

/** `unix:PATH`, or nginx's `http://unix:PATH`. Either may end in a colon and a base path. */
const UNIX = /^(?:(https?):\/\/)?unix:([^:]*)(?::(.*))?$/is;
/** `sun_path` on macOS, less its NUL. Linux has four bytes more. */
const LONGEST_SOCKET_PATH = process.platform === "linux" ? 107 : 103;

function parseSocket(scheme: string, path: string, base: string): UpstreamAddress {
  if (!/^\/[^\0-\x1f]*[^/\0-\x1f]$/.test(path) || !/^(?:\/|$)/.test(base)) {
    throw new Error(
      'write a socket\'s whole path, like "unix:/run/app.sock", or "unix:/run/app.sock:/v1" with a base path',
    );
  }
  const socket = path.replace(/^\/+/, "/");
  if (Buffer.byteLength(socket) > LONGEST_SOCKET_PATH) {
    throw new Error(`a socket's path has at most ${LONGEST_SOCKET_PATH} bytes: move the socket, or link to it`);
  }
  const address = parseUpstream(`${scheme}://localhost${base}`);
  return { ...address, origin: `${address.tls ? "https://" : ""}unix:${socket}`, port: 0, socket };
}

/** Throws an Error that shows the fix. */
export function parseUpstream(text: string): UpstreamAddress {
  const written = text.trim();
  const [, scheme = "http", path, base = ""] = UNIX.exec(written) ?? [];
  // In "http://unix:8080", it is a host's name.
  if (path !== undefined && !/^\d+(?:\/|$)/.test(path)) return parseSocket(scheme, path, base);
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
