/** Erda's stored API policies. A field that is missing has the default of Erda's form, where that differs from ours. */
import { Fields } from "./erda-fields.ts";
import { supportedDirectives } from "./nginx.ts";
import { type ImportOptions, type Notes, upstreamTable } from "./result.ts";
import type { Keys, Table } from "./toml.ts";

/** Gives the keys of the table, or undefined if the policy would do nothing. */
type Convert = (fields: Fields, notes: Notes, options: ImportOptions) => Keys | undefined;

function withUnit(amount: number | undefined, unit: string): string | undefined {
  return amount === undefined ? undefined : `${amount}${unit}`;
}

function noteUnread(fields: Fields, notes: Notes): void {
  for (const name of fields.unread) notes.add(`${fields.where}.${name}`, "this field is not known");
}

const proxy: Convert = (fields, notes) => {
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

function ipSource(fields: Fields, notes: Notes, { trustedProxies }: ImportOptions): string | undefined {
  const source = fields.choice("ipSource", { remoteIp: "peer", xRealIp: "x-real-ip", xForwardFor: "x-forwarded-for" });
  if (source === undefined || source === "peer" || trustedProxies.length > 0) return source ?? "peer";
  notes.add(
    `${fields.where}.ipSource`,
    `${source} is believed only from trusted proxies, so the peer's address is used. ` +
      `Import again with --trusted-proxy, or set gateway.trusted_proxies and add source = "${source}" to [ip]`,
  );
  return undefined;
}

function ipRate(fields: Fields | undefined, notes: Notes): string | undefined {
  if (!fields) return undefined;
  const rate = withUnit(fields.count("rate") || undefined, fields.choice("unit", { qps: "/s", qpm: "/m" }) ?? "/s");
  noteUnread(fields, notes);
  return rate;
}

const ip: Convert = (fields, notes, options) => {
  const kind = fields.choice("ipAclType", { black: "deny", white: "allow" }) ?? "deny";
  const addresses = fields.list("ipAclList") ?? [];
  return {
    source: ipSource(fields, notes, options),
    [kind]: kind === "allow" || addresses.length > 0 ? addresses : undefined,
    max_connections: fields.count("ipMaxConnections") || undefined,
    rate: ipRate(fields.object("ipRate"), notes),
  };
};

const serverGuard: Convert = (fields, notes) => {
  const keys = {
    rate: withUnit(fields.count("maxTps") || undefined, "/s"),
    max_delay: withUnit(fields.count("extraLatency"), "ms"),
    status: fields.count("refuseCode"),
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

const custom: Convert = (fields, notes) => {
  const snippet = fields.text("config")?.replaceAll("\r\n", "\n") ?? "";
  const kept = supportedDirectives(snippet, (directive, why) => notes.add(fields.where, `\`${directive}\`: ${why}`));
  return kept.trim() === "" ? undefined : { directives: `${kept.trim()}\n` };
};

const POLICIES = new Map<string, readonly [key: string, convert: Convert]>([
  ["proxy", ["forward", proxy]],
  ["cors", ["cors", cors]],
  ["safety-ip", ["ip", ip]],
  ["safety-server-guard", ["load", serverGuard]],
  ["safety-csrf", ["csrf", csrf]],
  ["custom", ["nginx", custom]],
]);

function importPolicy(name: string, value: unknown, notes: Notes, options: ImportOptions): Table[] {
  const policy = POLICIES.get(name);
  if (!policy) {
    const isOff = (value as { switch?: unknown } | null)?.switch === false;
    notes.add(name, `Sluice has no such policy${isOff ? " (it was switched off)" : ""}`);
    return [];
  }
  const [key, convert] = policy;
  const fields = new Fields(name, value);
  const isOwn = fields.flag("global") === false;
  const comment = isOwn ? `One API's own ${name} policy: under that [[api]], write [api.${key}].` : undefined;
  if (fields.flag("switch") === false) return [{ header: `[${key}]`, keys: { enabled: false }, comment }];
  const keys = convert(fields, notes, options);
  noteUnread(fields, notes);
  return keys ? [{ header: `[${key}]`, keys, comment }] : [];
}

function parsePolicies(text: string): [string, unknown][] {
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch (error) {
    throw new Error(`this is not valid JSON: ${(error as Error).message}`);
  }
  const isObject = typeof document === "object" && document !== null && !Array.isArray(document);
  if (isObject && !Object.hasOwn(document as object, "switch")) return Object.entries(document as object);
  throw new Error('expected a JSON object keyed by policy name, such as {"cors": {"switch": true}}');
}

/** `text` is a JSON object keyed by policy name. Throws an Error fit for the operator. */
export function importErda(text: string, notes: Notes, options: ImportOptions): Table[] {
  const tables = parsePolicies(text).flatMap(([name, value]) => importPolicy(name, value, notes, options));
  return [upstreamTable(options), ...tables];
}
