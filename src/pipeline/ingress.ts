/** Turns a head from the wire into the request that stages see. */
import { METHODS } from "node:http";
import type { Body } from "../http/body.ts";
import { HeaderList } from "../http/headers.ts";
import { dropNamedBy, isFraming, isHopByHop } from "../http/hop-by-hop.ts";
import { canonicalHost } from "../http/host.ts";
import { isPlainPath, PathError, resolveDots } from "../http/path.ts";
import type { AddressSet } from "../net/address-set.ts";
import { clientBehind } from "../net/forwarded.ts";
import type { GatewayRequest } from "../policy/request.ts";
import type { Incoming, Peer } from "./client.ts";
import { nextRequestId } from "./request-id.ts";

const ABSOLUTE_TARGET = /^https?:\/\/([^/?]*)(.*)$/is;
/** Visible bytes without `#`: upstreams disagree on where a fragment ends the path. */
const TARGET = /^\/[!"$-~\x80-\xff]*$/;
const LENGTH = /^\d{1,15}$/;
const REQUEST_ID = /^[!-~]{1,128}$/;

/** Most requests repeat the last one's `Host`. */
let lastAuthority = "localhost";
let lastHost: string | undefined = "localhost";

function hostOf(authority: string): string | undefined {
  if (authority !== lastAuthority) {
    lastAuthority = authority;
    lastHost = canonicalHost(authority);
  }
  return lastHost;
}

/** Headers by which a proxy vouches for the client. */
function isVouching(key: string): boolean {
  if (key.charCodeAt(0) !== 120) return key === "forwarded";
  return key.startsWith("x-forwarded-") || key === "x-real-ip" || key === "x-request-id" || key === "x-consumer";
}

/** CGI-style upstreams read `X_Real_IP` as `X-Real-IP`, and WSGI servers take three headers for their own variables. */
function isDisguised(key: string): boolean {
  if (key === "script_name" || key === "path_info" || key === "remote_user") return true;
  return key.charCodeAt(0) === 120 && key.includes("_") && isVouching(key.replaceAll("_", "-"));
}

/** Some upstreams would read `post` as POST, after the policies had taken it for another method. */
function isMiscased(method: string): boolean {
  const upper = method.toUpperCase();
  return upper !== method && METHODS.includes(upper);
}

/** Trailers arrive after the checks, so they may not say what only a header may (RFC 9110 §6.5.1). */
export function isForbiddenTrailer(key: string): boolean {
  const decisive = ["host", "authorization", "cookie", "origin", "content-type", "content-encoding", "content-range"];
  return isFraming(key) || isVouching(key) || isDisguised(key) || decisive.includes(key);
}

export class InboundRequest implements GatewayRequest {
  id = "";
  readonly method: string;
  readonly version: Incoming["version"];
  scheme: "http" | "https";
  authority = "";
  host = "";
  target: string;
  readonly peer: string;
  readonly localPort: number;
  readonly trusted: boolean;
  clientIp: string;
  readonly received: HeaderList;
  readonly headers = new HeaderList();
  path = "/";
  query: string | undefined = undefined;
  upstreamHost: string | undefined = undefined;
  declaredLength = 0;
  body: Body | undefined = undefined;
  /** Whether the client framed a body, even an empty one. */
  framed = false;
  plainPath = true;
  /** The host that the client addressed, which a trusted proxy in front may have changed. */
  publicAuthority = "";
  /** Why the request is malformed, if it is. */
  problem: string | undefined = undefined;
  private readonly connection: Peer;

  constructor(incoming: Incoming, trustedProxies: AddressSet) {
    const { peer } = incoming;
    this.method = incoming.method;
    this.version = incoming.version;
    this.target = incoming.target;
    this.scheme = peer.tls ? "https" : "http";
    this.peer = this.clientIp = peer.address;
    this.connection = peer;
    this.localPort = peer.localPort;
    this.trusted = trustedProxies.size > 0 && trustedProxies.has(peer.address);
    this.received = incoming.headers;
    this.readHeaders();
    if (incoming.unannouncedBody && !this.framed) {
      this.framed = true;
      this.declaredLength = -1;
    }
    this.readTarget();
    if (isMiscased(this.method)) this.problem ??= "A standard method is written in upper case";
    if (this.trusted) this.believeProxy(trustedProxies);
    else this.vouch(nextRequestId(), this.peer, this.authority, this.scheme, this.peer);
  }

  get peerPort(): number {
    return this.connection.port;
  }

  get clientCertificates(): Peer["certificates"] {
    return this.connection.certificates;
  }

  private readHeaders(): void {
    const { keys, names, values } = this.received;
    let hosts = 0;
    let credentials = 0;
    let connection: string | undefined;
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i] as string;
      const value = values[i] as string;
      if (key === "host") {
        hosts++;
        this.authority = value;
      } else if (key === "content-length" || key === "transfer-encoding") {
        this.readFraming(key, value);
      } else if (key === "authorization") {
        credentials++;
      } else if (key === "connection") {
        connection = connection === undefined ? value : `${connection},${value}`;
      }
      // The gateway itself answers an `Expect`.
      if (isHopByHop(key) || key === "expect" || isDisguised(key)) continue;
      if (!isVouching(key) || (this.trusted && key !== "x-consumer")) this.headers.push(key, names[i] as string, value);
    }
    if (hosts > 1 || (hosts === 0 && this.version !== "1.0")) this.problem = "A request has exactly one Host header";
    // A policy and the upstream might each believe another.
    if (credentials > 1) this.problem ??= "A request has at most one Authorization header";
    // Before any stage runs, so that a client cannot name a header that a policy adds or has relied on.
    if (connection !== undefined) dropNamedBy(connection, this.headers);
  }

  private readFraming(key: string, value: string): void {
    const sized = key === "content-length";
    const valid = sized ? LENGTH.test(value) : value.toLowerCase() === "chunked" && this.version === "1.1";
    if (this.framed || !valid) this.problem = "The length of the request's body is ambiguous";
    this.framed = true;
    this.declaredLength = sized && valid ? Number(value) : -1;
  }

  private readTarget(): void {
    const absolute = this.target.charCodeAt(0) === 47 ? null : ABSOLUTE_TARGET.exec(this.target);
    if (absolute !== null) {
      // RFC 9112 §3.2.2: the target's host overrides the header, for the upstream as for routing.
      const [, authority = "", rest = ""] = absolute;
      this.authority = authority;
      this.target = rest.startsWith("/") ? rest : `/${rest}`;
      this.headers.replace("host", "Host", authority);
    }
    const host = this.authority === "" && this.version === "1.0" ? "" : hostOf(this.authority);
    if (host === undefined) this.problem ??= "The request's host is not valid";
    else this.host = host;

    const { target, method } = this;
    // RFC 9112 §3.2.3 and §3.2.4: these two are about no path.
    if (target.charCodeAt(0) !== 47 && (method === "CONNECT" || (method === "OPTIONS" && target === "*"))) {
      this.path = method === "OPTIONS" ? target : "";
      return;
    }
    const mark = target.indexOf("?");
    this.path = mark === -1 ? target : target.slice(0, mark);
    this.query = mark === -1 ? undefined : target.slice(mark + 1);
    if (!TARGET.test(target)) this.problem ??= "The request's target is not a path and a query";
    this.plainPath = isPlainPath(this.path);
    if (this.plainPath || this.problem !== undefined) return;
    try {
      this.path = resolveDots(this.path);
    } catch (error) {
      if (!(error instanceof PathError)) throw error;
      this.problem = error.message;
    }
  }

  private believeProxy(trustedProxies: AddressSet): void {
    const { headers, peer } = this;
    const chain = headers.get("x-forwarded-for");
    this.clientIp = clientBehind(peer, chain, trustedProxies);
    // Where proxies append, only the last value is known to be a trusted one's.
    const last = (key: string): string | undefined => headers.get(key)?.split(",").at(-1)?.trim();
    const scheme = last("x-forwarded-proto")?.toLowerCase();
    if (scheme === "https" || scheme === "wss") this.scheme = "https";
    else if (scheme === "http" || scheme === "ws") this.scheme = "http";
    const host = last("x-forwarded-host");
    const authority = host !== undefined && canonicalHost(host) !== undefined ? host : this.authority;
    const id = headers.get("x-request-id");
    const realIp = headers.get("x-real-ip") ?? this.clientIp;
    headers.deleteWhere((key) => VOUCHED.includes(key));
    const requestId = id !== undefined && REQUEST_ID.test(id) ? id : nextRequestId();
    this.vouch(requestId, chain ? `${chain}, ${peer}` : peer, authority, this.scheme, realIp);
  }

  private vouch(id: string, chain: string, authority: string, scheme: string, realIp: string): void {
    const { headers } = this;
    this.id = id;
    this.publicAuthority = authority;
    headers.push("x-forwarded-for", "X-Forwarded-For", chain);
    if (authority !== "") headers.push("x-forwarded-host", "X-Forwarded-Host", authority);
    headers.push("x-forwarded-proto", "X-Forwarded-Proto", scheme);
    headers.push("x-real-ip", "X-Real-IP", realIp);
    headers.push("x-request-id", "X-Request-Id", id);
  }
}

const VOUCHED = ["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip", "x-request-id"];
