import type { UpstreamAddress } from "../upstream/settings.ts";

const ABSOLUTE = /^(?:(https?):)?\/\/([^/?#]*)(.*)$/is;

/**
 * A `Location` that points at `member` itself, as the client would reach it; undefined for any other.
 * `publicPrefix` is the part of the path that `strip_prefix` removed.
 */
export function publicLocation(
  location: string,
  member: UpstreamAddress,
  publicOrigin: string,
  publicPrefix: string,
): string | undefined {
  const [, scheme = member.tls ? "https" : "http", authority, rest = ""] = ABSOLUTE.exec(location) ?? [];
  if (authority === undefined || URL.parse(`${scheme}://${authority}`)?.origin !== member.origin) return undefined;
  const inside = rest.startsWith(member.basePath) && /^(?:$|[/?#])/.test(rest.slice(member.basePath.length));
  const path = inside ? publicPrefix + rest.slice(member.basePath.length) : rest;
  // Without a host to put before it, a path that starts with two slashes would name another site.
  return publicOrigin === "" ? path.replace(/^[/\\]*/, "/") : publicOrigin + path;
}
