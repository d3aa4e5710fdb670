/** Turns the places that an upstream's reply names into the ones at which the client reaches them. */
import type { Reply } from "../policy/reply.ts";
import type { UpstreamAddress } from "../upstream/settings.ts";

/** How the client sees an upstream. */
export interface PublicView {
  /** The member that replied comes first. */
  readonly members: readonly UpstreamAddress[];
  readonly scheme: "http" | "https";
  /** Empty if the client named no host. */
  readonly authority: string;
  /** What the client asked for. */
  readonly target: string;
  /** What `strip_prefix` removed, from `publicPrefix`. */
  readonly prefix: string;
  /** Whether `restore_prefix` is on. */
  readonly restores: boolean;
}

const ABSOLUTE = /^(?:([a-z][a-z0-9+.-]*):)?\/\/([^/?#]*)(.*)$/is;
/** The delay and what leads up to the URL, its quote, and the URL (HTML §4.2.5.3). */
const REFRESH = /^([\d.]+[\s;,]+(?:url\s*=\s*)?)(["']?)(.*)$/is;
const COOKIE_PATH = /(;\s*path\s*=\s*)(\/[^;\s]*)/gi;

/** The client spelled the prefix, and it goes into headers: it must not be able to name a host or add an attribute. */
export function publicPrefix(stripped: string): string {
  return stripped
    .replace(/;[^/]*/g, "")
    .replace(/^[/\\]+/, "/")
    .replace(/[^\w/%.~!$&()*+=:@-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}

function isUnder(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && /^(?:$|[/?#])/.test(path.slice(prefix.length));
}

function publicPath(path: string, { basePath }: UpstreamAddress, { prefix, restores }: PublicView): string {
  if (!isUnder(path, basePath)) return path;
  // An upstream that reads X-Forwarded-Prefix has put it back itself.
  if (restores && basePath === "" && isUnder(path, prefix)) return path;
  return prefix + path.slice(basePath.length);
}

function hostIn(scheme: string, authority: string): string | undefined {
  return URL.parse(`${/^(?:https|wss)$/.test(scheme) ? "https" : "http"}://${authority}`)?.host;
}

/** An upstream builds its URLs from `Host` and from `X-Forwarded-Proto`, so its address may come with any scheme. */
function isAt(member: UpstreamAddress, scheme: string, authority: string): boolean {
  const host = hostIn(scheme, authority);
  const spellings = [member.authority, `${member.authority.replace(/:\d+$/, "")}:${member.port}`];
  return host !== undefined && spellings.some((spelling) => hostIn(scheme, spelling) === host);
}

function publicOrigin(scheme: string, path: string, view: PublicView): string {
  const { authority } = view;
  if (scheme === "ws" || scheme === "wss") return `${view.scheme === "https" ? "wss" : "ws"}://${authority}`;
  if (scheme !== "http" && scheme !== "https") return `${scheme}://${authority}`;
  // An upstream that insists on HTTPS would otherwise send the client round in a circle.
  const wantsTls = scheme === "https" && view.scheme === "http" && path === view.target && !view.members[0]?.tls;
  return wantsTls ? `https://${authority.replace(/:\d+$/, "")}` : `${view.scheme}://${authority}`;
}

/** `location` as the client must have it. */
export function publicLocation(location: string, view: PublicView): string {
  const first = view.members[0] as UpstreamAddress;
  const [, written, authority, rest = ""] = ABSOLUTE.exec(location) ?? [];
  if (authority === undefined) {
    return view.restores && /^\/(?!\\)/.test(location) ? asPath(publicPath(location, first, view)) : location;
  }
  const scheme = written?.toLowerCase() ?? view.scheme;
  const isPublic = view.authority !== "" && hostIn(scheme, authority) === hostIn(scheme, view.authority);
  const member = view.members.find((each) => isAt(each, scheme, authority));
  if (isPublic) {
    const path = view.restores || member !== undefined ? publicPath(rest, first, view) : rest;
    return location.slice(0, location.length - rest.length) + path;
  }
  if (member === undefined) return location;
  const path = publicPath(rest, member, view);
  return view.authority === "" ? asPath(path) : publicOrigin(scheme, path, view) + path;
}

/** Without a host to put before it, a path that starts with two slashes would name another site. */
function asPath(path: string): string {
  return path.replace(/^[/\\]*/, "/");
}

export function publicRefresh(refresh: string, view: PublicView): string {
  const [, start, quote = "", rest = ""] = REFRESH.exec(refresh) ?? [];
  if (start === undefined) return refresh;
  const end = quote !== "" && rest.includes(quote) ? rest.indexOf(quote) : rest.length;
  return start + quote + publicLocation(rest.slice(0, end), view) + rest.slice(end);
}

export function publicCookie(line: string, view: PublicView): string {
  // A browser drops such a cookie unless its path is "/" (RFC 6265bis §4.1.3.2).
  if (/^\s*__Host-/i.test(line)) return line;
  const member = view.members[0] as UpstreamAddress;
  return line.replace(COOKIE_PATH, (_, attribute: string, path: string) => {
    // With a final slash, the cookie would not be sent to the prefix itself.
    return attribute + (path === "/" ? view.prefix || "/" : asPath(publicPath(path, member, view)));
  });
}

/** Rewrites the header line at `index`, which is a `Location`, a `Refresh` or a `Set-Cookie`. */
export function relocate(reply: Reply, index: number, view: PublicView): void {
  const { keys, values } = reply.headers;
  const value = values[index] as string;
  const key = keys[index] as "location" | "refresh" | "set-cookie";
  if (key === "set-cookie") {
    values[index] = publicCookie(value, view);
    return;
  }
  values[index] = key === "location" ? publicLocation(value, view) : publicRefresh(value, view);
  if (values[index] === value) return;
  reply.relocated ??= new Map();
  reply.relocated.set(key, value);
}
