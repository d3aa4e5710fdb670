import type { X509Certificate } from "node:crypto";
import type { Body } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import type { UpstreamSettings } from "../upstream/settings.ts";

/** The client's request. Strings from the wire are byte strings, one byte to a character. */
export interface GatewayRequest {
  /** Also sent as `X-Request-Id`. */
  readonly id: string;
  readonly method: string;
  readonly version: "1.0" | "1.1" | "2.0";
  /** `https` also when a trusted proxy says so. */
  readonly scheme: "http" | "https";
  /** The `Host` as the client wrote it, port included. */
  readonly authority: string;
  /** The host that the client addressed, which a trusted proxy in front may have changed. */
  readonly publicAuthority: string;
  /** In lower case, without port or trailing dot. */
  readonly host: string;
  /** The path and query exactly as the client wrote them. */
  readonly target: string;
  /** The connection's remote address, with `::ffff:a.b.c.d` as `a.b.c.d`. */
  readonly peer: string;
  readonly peerPort: number;
  /** The port on which the gateway accepted the connection. */
  readonly localPort: number;
  /** Whether `peer` is one of `trusted_proxies`. */
  readonly trusted: boolean;
  readonly clientIp: string;
  /**
   * The chain that the client presented, leaf first and not verified; the same array for a whole connection. Empty if
   * it was asked and gave none, and undefined if it was never asked.
   */
  readonly clientCertificates: readonly X509Certificate[] | undefined;
  /** The client's headers, untouched. Read only. */
  readonly received: HeaderList;
  /**
   * What the upstream will get: the client's headers without hop-by-hop ones and `X-Consumer`, plus the forwarding
   * headers. Stages change it freely; the pipeline writes the framing and hop-by-hop headers itself.
   */
  readonly headers: HeaderList;
  /** Still percent-encoded, with dot segments resolved. Assign only what `safePath` returned. */
  path: string;
  /** Without the `?`; undefined if there was none. Assign only what `safeQuery` returned. */
  query: string | undefined;
  /** Sent as `Host`, whatever `preserve_host` says. A changed `Host` in `headers` has the same effect. */
  upstreamHost: string | undefined;
  /** Where this request goes in place of its API's upstream. */
  upstream?: UpstreamSettings;
  /** The declared body length: 0 without a body, -1 if it is not known in advance. */
  readonly declaredLength: number;
  /**
   * In the `inspect` phase, the whole body (empty if there is none); undefined earlier, and while it streams through
   * under `request_buffering = false`. Assigning one replaces the client's.
   */
  body: Body | undefined;
}
