/** A request as an operator writes it, turned into what a listener would hand the pipeline. */
import { X509Certificate } from "node:crypto";
import { HeaderList, isFieldValue, isToken, LARGEST_HEAD, toByteString } from "../http/headers.ts";
import { normalizeAddress } from "../net/address.ts";
import type { Incoming } from "../pipeline/client.ts";
import { parseMethod as parseAnyMethod } from "../schema/method.ts";
import type { ExplainRequest } from "./explanation.ts";

/** The request could not be sent. The message shows the fix. */
export class InvalidRequest extends Error {}

export interface OfflineRequest {
  readonly incoming: Incoming;
  readonly body: Uint8Array | undefined;
}

const ABSOLUTE = /^(?:([a-z][a-z\d+.-]*):\/\/)?([^/?#]*)([^#]*)/i;
const CLIENT_PORT = 50_000;

export function parseMethod(written: string): string {
  if (written.toUpperCase() === "CONNECT") throw new InvalidRequest("the listener refuses CONNECT, before any policy");
  try {
    return parseAnyMethod(written, "write one such as GET or POST");
  } catch (error) {
    throw new InvalidRequest((error as Error).message);
  }
}

/** `URL` would resolve dots and backslashes in the path, and those are for the pipeline to judge. */
function splitUrl(written: string): { origin: URL; target: string } {
  const [, scheme = "http", authority, rest = ""] = ABSOLUTE.exec(written) ?? [];
  const origin = URL.parse(`${scheme}://${written.startsWith("/") ? "localhost" : authority}`);
  if (origin === null || !/^https?:$/.test(origin.protocol)) {
    throw new InvalidRequest(
      `"${written}" is not a URL like "http://shop.example.com/orders" or a path like "/orders"`,
    );
  }
  if (origin.username || origin.password) {
    throw new InvalidRequest("a URL cannot hold credentials: send them in an Authorization header");
  }
  const target = rest.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent);
  return { origin, target: target.startsWith("/") ? target : `/${target}` };
}

/** A whole URL, with its path as written. */
export function parseUrl(written: string): string {
  const { origin, target } = splitUrl(written);
  return origin.origin + target;
}

export function parseIp(written: string): string {
  const address = normalizeAddress(written);
  if (address === undefined) throw new InvalidRequest(`"${written}" is not an IP address, like "203.0.113.7"`);
  return address;
}

export function parseHeaderName(name: string): string {
  if (!isToken(name)) throw new InvalidRequest(`${JSON.stringify(name)} is not a header's name`);
  return name;
}

export function parseHeaderValue(written: string): string {
  if (!isFieldValue(toByteString(written))) {
    throw new InvalidRequest("a header's value cannot hold a line break or another control character");
  }
  return written.replace(/^[ \t]+/, "").replace(/(?<![ \t])[ \t]+$/, "");
}

export function headerList(lines: ExplainRequest["headers"]): HeaderList {
  const headers = new HeaderList();
  for (const [name, value] of lines) headers.append(parseHeaderName(name), toByteString(parseHeaderValue(value)));
  return headers;
}

/** What the handshake would leave of a client's certificates. */
function presented(pem: string | undefined, tls: boolean): X509Certificate[] | undefined {
  if (pem === undefined) return tls ? [] : undefined;
  if (!tls) throw new InvalidRequest("a client's certificate needs TLS: write the URL with https://");
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [""];
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new InvalidRequest("the client's certificate is not valid PEM");
  }
}

/** Adds only what a client must: `Host`, and the length of a body. */
export function offlineRequest({ url, ip = "127.0.0.1", ...written }: ExplainRequest): OfflineRequest {
  const method = parseMethod(written.method);
  const { origin, target } = splitUrl(url);
  const hasHost = written.headers.some(([name]) => name.toLowerCase() === "host");
  const headers = headerList(hasHost ? written.headers : [["Host", origin.host], ...written.headers]);
  const body = typeof written.body === "string" ? Buffer.from(written.body) : written.body;
  const framed = headers.has("content-length") || headers.has("transfer-encoding");
  if (body !== undefined && !framed) headers.append("Content-Length", `${body.length}`);
  if ([target, ...headers.names, ...headers.values].join("").length > LARGEST_HEAD) {
    throw new InvalidRequest(`the listener refuses a head of over ${LARGEST_HEAD} bytes with 431, before any policy`);
  }
  const tls = origin.protocol === "https:";
  const peer = {
    address: parseIp(ip),
    port: CLIENT_PORT,
    localPort: Number(origin.port || (tls ? 443 : 80)),
    tls,
    certificates: presented(written.certificate, tls),
  };
  const upgrade = method === "GET" && !body?.length && headers.get("upgrade")?.toLowerCase() === "websocket";
  return { incoming: { method, target, version: "1.1", headers, unannouncedBody: false, upgrade, peer }, body };
}
