/** A Redis URL: where it leads, and how to speak of it without its password. */
import { isIP } from "node:net";
import { unescape as unescapeUrl } from "node:querystring";

/** A Cluster, or a primary that Sentinels watch. */
export interface RedisGroup {
  readonly kind: "cluster" | "sentinel";
  readonly tls: boolean;
  /** Some of the Cluster's nodes, or the Sentinels. */
  readonly seeds: { readonly host: string; readonly port: number }[];
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** What the Sentinels call the primary. */
  readonly name: string;
  readonly database: number;
  readonly sentinelUsername: string | undefined;
  readonly sentinelPassword: string | undefined;
}

const GROUP = /^redis(s?)\+(cluster|sentinel):\/\/(?:(?:([^:@/]*):)?([^/]*)@)?([^/?@]+)(\/[^?]*)?(?:\?(.*))?$/s;
const SENTINEL_OPTIONS = ["sentinel_username", "sentinel_password"];
const FORMS = {
  cluster: { port: 6379, path: /^(?:\/0?)?$/, example: "redis+cluster://HOST:PORT,HOST:PORT" },
  sentinel: { port: 26379, path: /^\/([^/]+)(?:\/(\d*))?$/, example: "redis+sentinel://HOST:PORT,HOST:PORT/NAME" },
};

/** Undefined for the URL of one server. Throws an Error that does not quote the URL. */
export function groupIn(url: string): RedisGroup | undefined {
  const kind = /^rediss?\+(cluster|sentinel):/.exec(url)?.[1] as RedisGroup["kind"] | undefined;
  if (kind === undefined) return undefined;
  const form = FORMS[kind];
  const malformed = new Error(`write it like "${form.example}", with any password percent-encoded`);
  const [, secure, , username, password, hosts = "", path = "", query] = GROUP.exec(url) ?? [];
  const seeds = hosts.split(",").map((written) => {
    const seed = URL.parse(`redis://${written}`);
    if (!seed?.hostname || seed.hash) throw malformed;
    return { host: seed.hostname.replace(/^\[|\]$/g, ""), port: Number(seed.port || form.port) };
  });
  const [whole, name = "", database] = form.path.exec(path) ?? [];
  if (whole === undefined) throw malformed;
  const options = new URLSearchParams(query?.replaceAll("+", "%2B"));
  if (options.keys().some((key) => kind === "cluster" || !SENTINEL_OPTIONS.includes(key))) {
    throw new Error(`the only options are Sentinel's ${SENTINEL_OPTIONS.join(" and ")}`);
  }
  return {
    kind,
    tls: secure === "s",
    seeds,
    username: username ? unescapeUrl(username) : undefined,
    password: password ? unescapeUrl(password) : undefined,
    name: unescapeUrl(name),
    database: Number(database || 0),
    sentinelUsername: options.get("sentinel_username") ?? undefined,
    sentinelPassword: options.get("sentinel_password") ?? undefined,
  };
}

/** Returns `url`, or throws an Error that shows the fix. */
export function parseRedisUrl(url: string): string {
  if (groupIn(url) !== undefined || (/^(?:redis|valkey)s?:\/\/[^/]/.test(url) && URL.canParse(url))) return url;
  throw new Error(
    'this is not a Redis URL: write it like "redis://HOST:PORT", or with rediss:// for TLS, redis+cluster:// or redis+sentinel://',
  );
}

/** The name of the URL's one server. Undefined if it has an address, is of a group, or cannot be read. */
export function nameIn(url: string): string | undefined {
  const hostname = groupIn(url) ? undefined : URL.parse(url)?.hostname;
  return !hostname || hostname.startsWith("[") || isIP(hostname) !== 0 ? undefined : hostname;
}

export function hostOf(url: string): string {
  const seeds = groupIn(url)?.seeds;
  if (seeds !== undefined) return seeds.map(({ host, port }) => `${host}:${port}`).join();
  const parsed = URL.parse(url);
  // With an unescaped "/", "?" or "#" in the password, a part of it can be taken for the port.
  if (parsed === null || `${parsed.pathname}${parsed.search}${parsed.hash}`.includes("@")) return "(a malformed URL)";
  return parsed.host || parsed.pathname;
}

export function withoutPassword(cause: unknown, url: string): string {
  // A server that does not know HELLO repeats the command's arguments, and the password is one of them.
  let message = (cause instanceof Error ? cause.message : String(cause)).replace(/,? with args beginning.*/s, "");
  const written = /\/\/(?:[^:]*:)?(.+)@/s.exec(url)?.[1];
  for (const password of [written, written && unescapeUrl(written), groupIn(url)?.sentinelPassword]) {
    if (password) message = message.replaceAll(password, "***");
  }
  return message;
}
