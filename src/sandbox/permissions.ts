import { parseUpstream, type UpstreamSettings } from "../upstream/settings.ts";

/** A host that a plugin may contact. Without a port, on any port. */
export interface NetGrant {
  readonly hostname: string;
  readonly port: number | undefined;
}

const HOST_AND_PORT = /^(\[[0-9a-f:.]+\]|[^\s:/\\?#@*[\]]+)(?::(\d{1,5}))?$/i;

/** From `"auth.internal:8080"`, `"api.example.com"` or `"[::1]:9000"`. */
export function parseNetGrant(text: string): NetGrant {
  const [, host, digits] = HOST_AND_PORT.exec(text.trim()) ?? [];
  const hostname = host && URL.parse(`http://${host}`)?.hostname;
  const port = digits === undefined ? undefined : Number(digits);
  if (hostname && (port === undefined || (port >= 1 && port <= 65535))) return { hostname, port };
  const url = /^https?:\/\/[^*]+$/i.test(text) ? URL.parse(text) : null;
  const fix = url ? `"${addressOf(url)}"` : 'it like "auth.internal:8080", with no wildcard';
  throw new Error(`"${text}" is not a host with an optional port: write ${fix}`);
}

function portOf(url: URL): number {
  return Number(url.port || (url.protocol === "https:" ? 443 : 80));
}

function addressOf(url: URL): string {
  return `${url.hostname}:${portOf(url)}`;
}

/** Throws, naming the line to add, unless `url` is HTTP on a granted host. */
export function assertGranted(grants: readonly NetGrant[], url: URL): void {
  if (url.protocol !== "http:" && url.protocol !== "https:") {
    throw new TypeError(`fetch takes http: and https: URLs, not ${url.protocol}`);
  }
  const port = portOf(url);
  if (grants.some((grant) => grant.hostname === url.hostname && (grant.port ?? port) === port)) return;
  throw new TypeError(notGranted("net", addressOf(url)));
}

export function parseUpstreamGrant(text: string): UpstreamSettings {
  return { members: [parseUpstream(text)], ca: undefined };
}

export function upstreamUrl({ members: [member] }: UpstreamSettings): string {
  return `${member?.origin}${member?.basePath}`;
}

/** The one of `grants` that `url` names. Throws, naming the line to add, if there is none. */
export function grantedUpstream(grants: readonly UpstreamSettings[], url: string): UpstreamSettings {
  const wanted = upstreamUrl(parseUpstreamGrant(url));
  const granted = grants.find((grant) => upstreamUrl(grant) === wanted);
  if (granted === undefined) throw new TypeError(notGranted("upstreams", wanted));
  return granted;
}

export function notGranted(kind: "net" | "env" | "upstreams", name: string): string {
  return `${name} is not granted: add allow.${kind} = ["${name}"] to this plugin's table`;
}
