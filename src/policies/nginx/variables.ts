/** nginx's own variables. */
import { hostname } from "node:os";
import { cookiePairs } from "../../http/cookies.ts";
import { type HeaderList, toByteString } from "../../http/headers.ts";
import { readWords } from "../../net/words.ts";
import type { Api } from "../../policy/api.ts";
import type { Exchange } from "../../policy/exchange.ts";
import type { GatewayRequest } from "../../policy/request.ts";
import { percentEncoded } from "./escape.ts";
import type { Run, Template } from "./run.ts";

function seconds(ms: number | undefined): string {
  return ms === undefined ? "" : (ms / 1000).toFixed(3);
}

function now({ exchange }: Run): Date {
  return new Date(exchange.services.clock.date());
}

function localTime(run: Run): string {
  const [, day, month, year, time] = now(run).toUTCString().split(" ");
  return `${day}/${month}/${year}:${time} +0000`;
}

/** Whether the response came from the upstream, and not from a policy or a failure. */
export function isFromUpstream(exchange: Exchange): boolean {
  return exchange.fault === undefined && exchange.decidedBy === undefined;
}

/** The `Host` that a directive has put in place of the client's. */
function changedHost({ input, exchange: { request } }: Run): string | undefined {
  if (input === request.received) return undefined;
  const current = input.get("host");
  return current === request.received.get("host") ? undefined : current;
}

function host(run: Run): string {
  const changed = changedHost(run);
  return changed === undefined ? run.exchange.request.host : changed.toLowerCase().replace(/\.?(:\d*)?$/, "");
}

/** Which of several members will be asked is not known yet. */
function proxyHost({ exchange }: Run): string {
  const [only, other] = (exchange.api as Partial<Api>).upstream?.members ?? [];
  return only && !other ? only.authority : "";
}

/** As everywhere in the gateway, a chain is believed only from a trusted proxy. */
function forwardedFor({ input, exchange: { request } }: Run): string {
  const chain = request.trusted ? input.get("x-forwarded-for") : undefined;
  return chain ? `${chain}, ${request.peer}` : request.peer;
}

function remoteUser({ input }: Run): string {
  const encoded = /^basic +(\S+)$/i.exec(input.get("authorization") ?? "")?.[1] ?? "";
  const credentials = Buffer.from(encoded, "base64").toString("latin1");
  return credentials.slice(0, Math.max(0, credentials.indexOf(":")));
}

/** The endpoint's first host, as in nginx; where that is a wildcard or there is none, the request's. */
function serverName({ exchange }: Run): string {
  const first = (exchange.api as Partial<Api>).endpoint?.hosts[0];
  return first === undefined || first.includes("*") ? exchange.request.host : first;
}

function protocol({ exchange }: Run): string {
  return `HTTP/${exchange.request.version}`;
}

/** The client's own request, which in nginx a subrequest's `$request_uri` and `$request_method` are about. */
function original({ exchange }: Run): GatewayRequest {
  let first = exchange;
  while (first.parent) first = first.parent.exchange;
  return first.request;
}

function upstreamStatus({ exchange, authReply }: Run): string {
  return `${authReply?.status ?? (exchange.upstream ? (exchange.response?.status ?? "") : "")}`;
}

function binaryAddress({ exchange }: Run): string {
  const words = new Int32Array(4);
  const family = readWords(exchange.clientIp, words);
  const bytes = Buffer.alloc(16);
  for (const [i, word] of words.entries()) bytes.writeInt32BE(word, 4 * i);
  return bytes.toString("latin1", family === 4 ? 12 : 0);
}

function proxyPort({ exchange }: Run): string {
  const [only, other] = (exchange.api as Partial<Api>).upstream?.members ?? [];
  return only && !other ? `${only.port}` : "";
}

export const VARIABLES: ReadonlyMap<string, Template> = new Map(
  Object.entries<Template>({
    args: (run) => run.args,
    content_length: ({ input }) => input.get("content-length") ?? "",
    content_type: ({ input }) => input.get("content-type") ?? "",
    document_uri: (run) => run.uri,
    host,
    hostname: () => toByteString(hostname().toLowerCase()),
    https: ({ exchange }) => (exchange.request.scheme === "https" ? "on" : ""),
    is_args: (run) => (run.args === "" ? "" : "?"),
    msec: (run) => seconds(now(run).getTime()),
    proxy_add_x_forwarded_for: forwardedFor,
    proxy_host: proxyHost,
    query_string: (run) => run.args,
    realip_remote_addr: ({ exchange }) => exchange.request.peer,
    remote_addr: ({ exchange }) => exchange.clientIp,
    remote_port: ({ exchange }) => `${exchange.request.peerPort}`,
    remote_user: remoteUser,
    request: (run) => `${original(run).method} ${original(run).target} ${protocol(run)}`,
    request_id: ({ exchange }) => exchange.request.id,
    request_method: (run) => original(run).method,
    request_time: ({ exchange }) => seconds(exchange.services.clock.now() - exchange.startedAt),
    request_uri: (run) => original(run).target,
    scheme: ({ exchange }) => exchange.request.scheme,
    server_name: serverName,
    server_port: ({ exchange }) => `${exchange.request.localPort}`,
    server_protocol: protocol,
    status: ({ exchange, authReply }) => `${(authReply ?? exchange.response)?.status ?? "000"}`,
    time_iso8601: (run) => `${now(run).toISOString().slice(0, 19)}+00:00`,
    time_local: localTime,
    upstream_addr: ({ exchange }) => exchange.upstream?.replace(/^https?:\/\//, "") ?? "",
    upstream_header_time: ({ exchange }) => seconds(exchange.upstreamMs),
    upstream_response_time: ({ exchange }) => seconds(exchange.upstreamMs),
    upstream_status: upstreamStatus,
    uri: (run) => run.uri,
  }),
);

/** Variables that a snippet may also define for itself. Most are those that ingress-nginx and common maps define. */
export const OVERRIDABLE: ReadonlyMap<string, Template> = new Map(
  Object.entries<Template>({
    best_http_host: (run) => changedHost(run) ?? run.exchange.request.authority,
    binary_remote_addr: binaryAddress,
    connection_upgrade: ({ input }) => (input.get("upgrade") ? "upgrade" : "close"),
    escaped_request_uri: (run) => original(run).target.replace(/[^\w.~-]/g, percentEncoded),
    pass_access_scheme: ({ exchange }) => exchange.request.scheme,
    proxy_port: proxyPort,
    req_id: ({ exchange }) => exchange.request.id,
    // Sluice takes no TLS early data, and has no cache.
    ssl_early_data: () => "",
    upstream_cache_status: () => "",
  }),
);

function upstreamHeaders(run: Run): HeaderList | undefined {
  return run.authReply?.headers ?? run.upstreamHeaders;
}

function upstreamCookie(name: string): Template {
  const pair = new RegExp(`^${name} *= *([^;]*)`, "i");
  return (run) =>
    upstreamHeaders(run)
      ?.all("set-cookie")
      .map((line) => pair.exec(line)?.[1])
      .find((value) => value !== undefined) ?? "";
}

function header(name: string, of: (run: Run) => HeaderList | undefined): Template {
  const key = name.replaceAll("_", "-");
  return (run) => of(run)?.get(key) ?? "";
}

function requestHeader(name: string): Template {
  // The host that was routed on: HTTP/2 has no Host line, and an absolute target overrides it.
  if (name === "host") return (run) => changedHost(run) ?? run.exchange.request.authority;
  // No client may name the consumer.
  if (name === "x_consumer") return ({ exchange }) => toByteString(exchange.consumer ?? "");
  return header(name, (run) => run.input);
}

function argument(name: string): Template {
  const pair = new RegExp(`(?:^|&)${name}=([^&]*)`, "i");
  return (run) => pair.exec(run.args)?.[1] ?? "";
}

function cookie(name: string): Template {
  return (run) => cookiePairs(run.input.get("cookie")).find(([other]) => other.toLowerCase() === name)?.[1] ?? "";
}

/** Families of variables, by the prefix of their names. */
export const FAMILIES: ReadonlyMap<string, (rest: string) => Template> = new Map([
  ["http_", requestHeader],
  ["arg_", argument],
  ["cookie_", cookie],
  ["sent_http_", (name) => header(name, (run) => (run.authReply ?? run.exchange.response)?.headers)],
  ["upstream_http_", (name) => header(name, upstreamHeaders)],
  ["upstream_cookie_", upstreamCookie],
]);

/** The reader of a variable such as `http_origin`. `name` is made of lower-case letters, digits and underscores. */
export function familyMember(name: string): Template | undefined {
  for (const [prefix, reader] of FAMILIES) {
    if (name.startsWith(prefix) && name !== prefix) return reader(name.slice(prefix.length));
  }
  return undefined;
}
