/** The schemas of a policy file's own tables. Each policy declares its own. */
import { type TObject, Type } from "@sinclair/typebox";
import { parseRedisUrl } from "../../limits/redis-url.ts";
import { parseRange } from "../../net/address.ts";
import { isLoopback, type ListenAddress, parseListen } from "../../net/listen.ts";
import type { Policy } from "../../policy/policy.ts";
import { parseHostPattern } from "../../router/router.ts";
import {
  choice,
  duration,
  filePath,
  flag,
  flagOr,
  integer,
  list,
  optional,
  parsed,
  quantity,
  size,
  table,
  text,
  timeout,
} from "../../schema/options.ts";
import { parseUpstream, type UpstreamAddress } from "../../upstream/settings.ts";
import { parseAdmin, parseWorkers } from "./overrides.ts";
import { parseApiMethod, parseBodyMemory, parseLogTarget, parseServerName, parseToken } from "./parsers.ts";

function isExposed(admin: ListenAddress | "off"): boolean {
  return admin !== "off" && !isLoopback(admin.host);
}

function losesTls(before: readonly UpstreamAddress[] = [], after: readonly UpstreamAddress[] = []): boolean {
  return before.length > 0 && before.every(({ tls }) => tls) && after.some(({ tls }) => !tls);
}

const address = quantity("address", parseListen, {});

const proxyProtocol = flag({
  weaker: "off",
  default: false,
  description: "This table's listeners require a PROXY v1 or v2 header, and take it only from `trusted_proxies`.",
});

export const tlsTable = table(
  {
    listen: list(address, { minItems: 1, description: "Where to accept HTTPS, as `HOST:PORT`." }),
    certificates: list(
      table({
        cert: filePath({ description: "A PEM file: the server's certificate, then the rest of its chain." }),
        key: filePath({ description: "A PEM file with its private key, without a passphrase." }),
      }),
      { minItems: 1, description: "Chosen by SNI, among the DNS names in each. The first serves every other name." },
    ),
    proxy_protocol: proxyProtocol,
  },
  { description: "HTTPS listeners." },
);

export const gatewayTable = table(
  {
    listen: list(address, {
      default: "127.0.0.1:8080",
      description: "Where to accept plain HTTP, as `HOST:PORT`. With `[]`, only `[gateway.tls]` listens.",
    }),
    admin: quantity("address", parseAdmin, {
      weaker: (before, after) => !isExposed(before) && isExposed(after),
      default: "127.0.0.1:9901",
      description: 'Where the dashboard, metrics and health checks listen, or `"off"`.',
    }),
    admin_token: optional(
      parsed("string", parseToken, {
        weaker: "loses",
        secret: true,
        description: "The bearer token for the admin listener. Required when `admin` is not on loopback.",
      }),
    ),
    admin_edit: flag({
      weaker: "on",
      default: false,
      description: "Let the dashboard and the admin API change the policy files. It needs `admin_token`.",
    }),
    workers: quantity("count", parseWorkers, {
      default: "auto",
      description: 'How many threads serve requests. `"auto"` is one for each core.',
    }),
    trusted_proxies: list(parsed("range", parseRange), {
      weaker: "gains",
      default: [],
      description: "Addresses and CIDRs of the proxies in front, whose `X-Forwarded-*` headers are believed.",
    }),
    proxy_protocol: proxyProtocol,
    secret: optional(
      list(text({ minLength: 1 }), {
        minItems: 1,
        secret: true,
        description:
          "Signs CSRF tokens. In a list the first signs and all verify. Without it, tokens end at a restart.",
      }),
    ),
    access_log: parsed("string", parseLogTarget, {
      default: "stdout",
      description: 'Where each request\'s JSON line goes: `"stdout"`, `"off"` or a file.',
    }),
    redis: optional(
      parsed("URL", parseRedisUrl, {
        secret: true,
        weaker: "off",
        description:
          "A Redis server through which machines share limits and quotas. Also `redis+cluster://` and `redis+sentinel://`.",
      }),
    ),
    header_timeout: timeout({
      default: "60s",
      description: "The time that a client has to send a whole request head.",
    }),
    drain_timeout: duration({ default: "30s", description: "How long a shutdown waits for requests in progress." }),
    body_memory: quantity("size", parseBodyMemory, {
      default: "128MiB",
      description: "The memory for all bodies, decoders and backlogs together. Past it, they spill to disk or wait.",
    }),
    max_spill: size({
      default: "10GiB",
      description: "The disk space for all spill files together. Past it, new work gets 503. With 0, nothing spills.",
    }),
    max_connections: optional(
      integer({
        minimum: 1,
        maximum: 1e9,
        description: "How many client connections may be open. The default follows from the descriptor limit.",
      }),
    ),
    state_dir: optional(
      filePath({
        description:
          "The folder for what must outlive a restart, made when first needed. The default is `state/` in the gateway folder.",
      }),
    ),
    tls: optional(tlsTable),
  },
  { description: "Settings of the whole gateway, and policies for every API. One file at most has this table." },
);

/** With `own`, the API's keys, which only refer to the file's. */
function upstreamKeys(own: boolean) {
  const meta = (key: string, description: string) => ({
    description: own ? `In place of the file's \`${key}\`.` : description,
  });
  const where =
    "Where requests go: an `http://` or `https://` URL, whose path is put before the request's, or `unix:/PATH`. Several are load-balanced round robin.";
  return {
    upstream: optional(
      list(parsed("URL", parseUpstream), { minItems: 1, weaker: losesTls, ...meta("upstream", where) }),
    ),
    upstream_ca: optional(
      filePath({
        weaker: (before, after) => (before && after ? undefined : !before),
        ...meta(
          "upstream_ca",
          "A PEM file of CA certificates to trust for `https://` upstreams, besides the usual ones.",
        ),
      }),
    ),
    upstream_cert: optional(
      filePath(
        meta("upstream_cert", "A PEM file with the client certificate for `https://` upstreams (mTLS), and its chain."),
      ),
    ),
    upstream_key: optional(filePath(meta("upstream_key", "A PEM file with that certificate's private key."))),
    upstream_name: optional(
      parsed(
        "host",
        parseServerName,
        meta("upstream_name", "The name that is sent as SNI and verified, in place of the URL's host."),
      ),
    ),
  };
}

export const endpointTable = table(
  {
    hosts: optional(
      list(parsed("host", parseHostPattern), {
        minItems: 1,
        description: "The names that this file serves, such as `shop.example.com` or `*.example.com`. Without it, any.",
      }),
    ),
    ...upstreamKeys(false),
    case_sensitive: flag({ default: false, description: "Tell `/Orders` from `/orders` when matching paths." }),
  },
  { description: "One endpoint: its hosts, its upstream, its APIs and their policies." },
);

export const apiTable = table(
  {
    path: text({ description: "The path that it serves. `:name` matches any one segment." }),
    name: optional(
      text({
        minLength: 1,
        maxLength: 200,
        description: "Its name in logs and metrics. The default is its methods and path.",
      }),
    ),
    match: choice(["prefix", "exact", "regex"], {
      default: "prefix",
      description: "Whether `path` also covers what is below it, in whole segments, or is a regular expression.",
    }),
    methods: optional(
      list(parsed("method", parseApiMethod), {
        minItems: 1,
        description: "The methods that it serves; `GET` implies `HEAD`. Without it, all.",
      }),
    ),
    ...upstreamKeys(true),
    strip_prefix: flag({ default: false, description: "Remove the part that `path` matched before forwarding." }),
  },
  { description: "One API: a path of this endpoint, with policies of its own." },
);

/** The keys that apply to one API, from its own table and from its file. */
export const API_AND_FILE = table({ ...apiTable.properties, ...endpointTable.properties });

/** The keys that the loader adds to a policy's own. */
export const commonTable = table({
  enabled: flag({ default: true, description: "`false` turns the policy off, here and at the levels below." }),
  inherit: optional(
    flagOr(["add"], {
      description:
        '`true` merges these keys over the outer table\'s. `"add"` also joins lists and runs both snippets. `false` replaces it without a warning.',
    }),
  ),
  dry_run: flag({
    default: false,
    description: "Decide, log and count, but let the request pass. For policies that can refuse.",
  }),
  name: optional(
    text({
      minLength: 1,
      maxLength: 255,
      description: "For policies that repeat: a table replaces the outer one of the same name, and adds to the others.",
    }),
  ),
});

/** Those of the common keys that a policy takes. */
export function commonKeysOf(policy: Policy): TObject {
  const { enabled, inherit, dry_run, name } = commonTable.properties;
  return Type.Object({ enabled, inherit, ...(policy.refuses && { dry_run }), ...(policy.repeats && { name }) });
}
