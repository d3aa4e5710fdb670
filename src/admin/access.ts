/** Who may talk to the admin listener. docs/admin.md states these rules for operators. */
import { createHash, timingSafeEqual } from "node:crypto";
import { isIP } from "node:net";
import { hostname } from "node:os";

/** `open` routes tell nothing about the configuration or the traffic. */
export type RouteKind = "open" | "metrics" | "api";

export interface Denial {
  readonly status: 401 | 403;
  readonly message: string;
}

/** Names that public DNS cannot hand out: one label, as in Docker, or a suffix kept for private networks. */
const PRIVATE_NAME = /^[^.]+$|\.(svc|local|internal|home\.arpa)$/;
const AUTHORITY = /^(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d{1,5})?$/;

export class AccessRules {
  private readonly ownNames: readonly string[];
  private readonly loopback: boolean;

  /** `boundHost` is where the listener is, which a reload does not change. */
  constructor(boundHost: string) {
    const host = boundHost.toLowerCase();
    this.ownNames = [host, hostname().toLowerCase()];
    this.loopback = isIP(host) === 0 ? isLocalhost(host) : /^(::ffff:)?127\.|^[0:]+:0*1$/.test(host);
  }

  /** Undefined lets the request in. */
  check(headers: Headers, kind: RouteKind, token: string | undefined): Denial | undefined {
    // The gateway adds this to all that it forwards, so an API whose upstream is this listener exposes nothing.
    if (headers.has("x-forwarded-for")) return forbidden("The admin listener does not take forwarded requests");

    const authority = headers.get("host")?.toLowerCase();
    const authorized = token !== undefined && carriesToken(headers, token);
    // Browsers always send Host, and some load balancers' probes do not.
    const hostIsOwn = authority === undefined || this.isOwnHost(authority, token !== undefined);
    if (!hostIsOwn && !(kind === "metrics" && authorized)) {
      return forbidden("This Host is not the admin listener's: use its IP address or localhost");
    }
    const origin = headers.get("origin")?.toLowerCase();
    if (origin !== undefined && origin !== `http://${authority}` && origin !== `https://${authority}`) {
      return forbidden("The admin listener does not take requests from other origins");
    }

    if (kind === "open" || authorized) return undefined;
    if (token !== undefined) return { status: 401, message: "Send admin_token as Authorization: Bearer TOKEN" };
    // A reload can drop the token along with the public address, while the listener stays there until a restart.
    return this.loopback ? undefined : forbidden("The admin listener is not on loopback: set admin_token, or restart");
  }

  /** A web page can point a name of its own at this listener (DNS rebinding), but never one of these. */
  private isOwnHost(authority: string, hasToken: boolean): boolean {
    const [, address, name = address] = AUTHORITY.exec(authority) ?? [];
    if (name === undefined) return false;
    if (isIP(name) !== 0 || isLocalhost(name) || this.ownNames.includes(name)) return true;
    return hasToken && PRIVATE_NAME.test(name);
  }
}

function forbidden(message: string): Denial {
  return { status: 403, message };
}

function isLocalhost(name: string): boolean {
  return name === "localhost" || name.endsWith(".localhost");
}

/** Digests are compared, so the time taken tells neither the token's length nor how much of a guess was right. */
function carriesToken(headers: Headers, token: string): boolean {
  const offered = /^bearer +(.+)$/is.exec(headers.get("authorization") ?? "")?.[1];
  if (offered === undefined) return false;
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(offered), digest(token));
}
