/** Erda's stored API policies. A field that is missing has the default of Erda's form, where that differs from ours. */
import { parseSnippet, SnippetError } from "../../policies/nginx/syntax.ts";
import type { Notes } from "../notes.ts";
import type { ImportOptions } from "../result.ts";
import type { Snippet } from "../snippet.ts";
import type { Keys } from "../toml.ts";
import type { Fields } from "./fields.ts";

export interface Context {
  readonly notes: Notes;
  readonly options: ImportOptions;
  /** The endpoint's `[nginx]`. */
  readonly snippet: Snippet;
}

/** Gives the keys of the table, or undefined if the policy has no table of its own. */
type Convert = (fields: Fields, context: Context) => Keys | undefined;

function withUnit(amount: number | undefined, unit: string): string | undefined {
  return amount === undefined ? undefined : `${amount}${unit}`;
}

export function noteUnread(fields: Fields, notes: Notes): void {
  for (const name of fields.unread) notes.add(`${fields.where}.${name}`, "this field is not known");
}

const proxy: Convert = (fields, { notes }) => {
  const timeout = (name: string): string | undefined => {
    const seconds = fields.count(name);
    if (seconds === 0) notes.add(`${fields.where}.${name}`, "a timeout cannot be 0, so the default of 60 s applies");
    return withUnit(seconds || undefined, "s");
  };
  return {
    force_https: fields.flag("sslRedirect") ?? true,
    preserve_host: fields.flag("hostPassthrough"),
    request_buffering: fields.flag("reqBuffer"),
    response_buffering: fields.flag("respBuffer"),
    max_body: withUnit(fields.count("clientReqLimit"), "MiB"),
    client_request_timeout: timeout("clientReqTimeout"),
    client_response_timeout: timeout("clientRespTimeout"),
    upstream_request_timeout: timeout("proxyReqTimeout"),
    upstream_response_timeout: timeout("proxyRespTimeout"),
  };
};

const cors: Convert = (fields) => ({
  allow_origin: fields
    .list("origin")
    ?.map((origin) => origin.replace(/^\$http_origin$/, "$from_request_origin_or_referer")),
  allow_methods: fields.list("methods"),
  allow_headers: fields.list("headers"),
  allow_credentials: fields.flag("credentials") ?? true,
  max_age: withUnit(fields.count("maxAge"), "s"),
});

function ipSource(fields: Fields, hasList: boolean, { notes, options, snippet }: Context): string | undefined {
  const source = fields.choice("ipSource", { remoteIp: "peer", xRealIp: "x-real-ip", xForwardFor: "x-forwarded-for" });
  if (source === undefined || source === "peer" || options.trustedProxies.length > 0) return source ?? "peer";
  const where = `${fields.where}.ipSource`;
  const problem = `${source} is believed only from trusted proxies`;
  const remedy = `import again with --trusted-proxy, or set gateway.trusted_proxies and add source = "${source}" to [ip]`;
  // Behind a balancer, the list would judge the balancer's address, and let every client in.
  if (hasList) snippet.close(where, `${problem}, and the list needs the client's address`, remedy);
  else notes.add(where, `${problem}, so the peer's address is used: ${remedy}`);
  return undefined;
}

function ipRate(fields: Fields | undefined, notes: Notes): string | undefined {
  if (!fields) return undefined;
  const rate = withUnit(fields.count("rate") || undefined, fields.choice("unit", { qps: "/s", qpm: "/m" }) ?? "/s");
  noteUnread(fields, notes);
  return rate;
}

const ip: Convert = (fields, context) => {
  const kind = fields.choice("ipAclType", { black: "deny", white: "allow" });
  const addresses = fields.list("ipAclList") ?? [];
  const hasList = kind === "allow" || addresses.length > 0;
  if (hasList && !kind) throw new Error(`${fields.where}.ipAclType must say whether ipAclList is black or white`);
  return {
    source: ipSource(fields, hasList, context),
    ...(kind && hasList && { [kind]: addresses }),
    max_connections: fields.count("ipMaxConnections") || undefined,
    rate: ipRate(fields.object("ipRate"), context.notes),
  };
};

const serverGuard: Convert = (fields, { notes }) => {
  const keys = {
    rate: withUnit(fields.count("maxTps") || undefined, "/s"),
    // Erda leaves a 0 out when it stores the policy.
    max_delay: withUnit(fields.count("extraLatency") ?? 0, "ms"),
    status: fields.count("refuseCode") || undefined,
    response: fields.text("refuseResponse"),
  };
  if (keys.rate !== undefined) return keys;
  notes.add(fields.where, "without maxTps it limits nothing, so it is left out");
  return undefined;
};

const csrf: Convert = (fields) => ({
  session_cookie: fields.text("userCookie"),
  skip_methods: fields.list("excludedMethod"),
  token_name: fields.text("tokenName"),
  cookie_domain: fields.text("tokenDomain"),
  secure: fields.flag("cookieSecure"),
  ttl: withUnit(fields.count("validTTL"), "s"),
  refresh: withUnit(fields.count("refreshTTL"), "s"),
  status: fields.count("errStatus"),
  response: fields.text("errMsg"),
});

const custom: Convert = (fields, { snippet }) => {
  const source = fields.text("config")?.replaceAll("\r\n", "\n") ?? "";
  try {
    const directives = parseSnippet(source);
    for (const [i, { name, end }] of directives.entries()) {
      const comments = source.slice(directives[i - 1]?.end ?? 0, name.offset).match(/#.*/g);
      for (const comment of comments ?? []) snippet.comment(comment.slice(1).trim());
      snippet.add(source.slice(name.offset, end), fields.where);
    }
  } catch (error) {
    if (!(error instanceof SnippetError)) throw error;
    const where = `${fields.where}.config, line ${source.slice(0, error.offset).split("\n").length}`;
    snippet.close(where, error.message, "correct the directives and write them here");
  }
  return undefined;
};

/** By Erda's name: the table that it becomes. */
export const POLICIES = new Map<string, readonly [key: string, convert: Convert]>([
  ["proxy", ["forward", proxy]],
  ["cors", ["cors", cors]],
  ["safety-ip", ["ip", ip]],
  ["safety-server-guard", ["load", serverGuard]],
  ["safety-csrf", ["csrf", csrf]],
  ["custom", ["nginx", custom]],
]);

/** Erda's other policies, and what does their job. */
export const WITHOUT_COUNTERPART = new Map([
  ["safety-waf", "put a web application firewall in front of Sluice"],
  ["sbac", "ask the access control service with [auth.forward]"],
]);
