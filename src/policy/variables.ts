/** The variables that conditions, templates and plugins read. Each has its Apigee spelling too, where there is one. */
import { cookiePairs } from "../http/cookies.ts";
import { fromByteString } from "../http/headers.ts";
import type { Api } from "./api.ts";
import type { Exchange } from "./exchange.ts";

export type Value = string | number | boolean | null;

type Reader = (exchange: Exchange) => Value | undefined;
type MemberReader = (exchange: Exchange, member: string) => string | undefined;

function bySpelling<T>(rows: readonly (readonly [spellings: string, read: T])[]): ReadonlyMap<string, T> {
  return new Map(rows.flatMap(([spellings, read]) => spellings.split(" ").map((name) => [name, read] as const)));
}

const VARIABLES = bySpelling<Reader>([
  ["fault.name", ({ fault }) => fault?.name],
  ["fault.message fault.reason error.message", ({ fault }) => fault?.message],
  ["fault.status error.status.code", ({ fault }) => fault?.status],
  ["fault.code", ({ fault }) => fault?.code],
  ["fault.policy", ({ fault, decidedBy }) => fault && decidedBy?.policy.key],
  ["is.error", ({ fault }) => fault !== undefined],
  ["request.id messageid", ({ request }) => request.id],
  ["request.method request.verb message.verb", ({ request }) => request.method],
  ["request.scheme client.scheme", ({ request }) => request.scheme],
  ["request.host", ({ request }) => request.host],
  ["request.version", ({ request }) => request.version],
  ["request.path message.path", ({ request }) => fromByteString(request.path)],
  ["request.query request.querystring message.querystring", ({ request }) => decoded(request.query)],
  ["request.uri message.uri", ({ request }) => fromByteString(request.target)],
  ["request.url proxy.url", ({ request }) => decoded(`${request.scheme}://${request.authority}${request.target}`)],
  ["client.ip proxy.client.ip client.resolved.ip", ({ clientIp }) => clientIp],
  ["client.port", ({ request }) => request.peerPort],
  ["client.consumer", ({ consumer }) => consumer],
  ["api.name apiproxy.name", ({ api }) => api.name || undefined],
  ["api.path proxy.basepath", apiPath],
  ["proxy.pathsuffix", pathSuffix],
  ["response.status response.status.code", ({ response }) => response?.status],
  ["message.status.code", ({ fault, response }) => fault?.status ?? response?.status],
  ["system.timestamp", ({ services }) => services.clock.date()],
]);

/** Variables whose last part is the operator's own, such as `request.header.accept`. */
const FAMILIES = bySpelling<MemberReader>([
  ["request.header", ({ request }, name) => decoded(request.received.get(name.toLowerCase()))],
  ["request.queryparam", queryParameter],
  ["request.cookie", cookie],
  ["request.param", ({ params }, name) => (Object.hasOwn(params, name) ? params[name] : undefined)],
  ["response.header", ({ response }, name) => decoded(response?.headers.get(name.toLowerCase()))],
]);

const FAMILY_MEMBER = /^(\w+\.\w+)\.(.+)$/s;
const SET_BY_POLICIES = /^jsonattack\.(?:.+\.)?failed$/s;

function decoded(bytes: string | undefined): string | undefined {
  return bytes === undefined ? undefined : fromByteString(bytes);
}

function apiPath({ api }: Exchange): string | undefined {
  return (api as Partial<Api>).path;
}

function pathSuffix(exchange: Exchange): string | undefined {
  const isRegex = (exchange.api as Partial<Api>).match === "regex";
  const segments = isRegex ? 0 : apiPath(exchange)?.split("/").filter(Boolean).length;
  if (segments === undefined) return undefined;
  const { path } = exchange.request;
  let start = 0;
  for (let i = 0; i < segments; i++) {
    while (path[start] === "/") start++;
    while (start < path.length && path[start] !== "/") start++;
  }
  return fromByteString(path.slice(start));
}

function queryParameter({ request }: Exchange, name: string): string | undefined {
  return new URLSearchParams(`?${decoded(request.query) ?? ""}`).get(name) ?? undefined;
}

function cookie({ request }: Exchange, name: string): string | undefined {
  return cookiePairs(decoded(request.received.get("cookie"))).find(([other]) => other === name)?.[1];
}

function builtIn(name: string): Reader | undefined {
  const whole = VARIABLES.get(name);
  if (whole) return whole;
  const [, family = "", member = ""] = FAMILY_MEMBER.exec(name) ?? [];
  const read = FAMILIES.get(family);
  return read && ((exchange) => read(exchange, member));
}

/** The variables with a fixed name. */
export const VARIABLE_NAMES: readonly string[] = [...VARIABLES.keys(), "jsonattack.failed"];

/** Whether a variable of this name can ever have a value. */
export function isVariable(name: string): boolean {
  return builtIn(name) !== undefined || SET_BY_POLICIES.test(name);
}

/**
 * Looks a name up once, for use on many requests. What a policy has set comes second, so the fault that ends a request
 * hides the `fault.name` of one that was tolerated before it.
 */
export function variableReader(name: string): (exchange: Exchange) => Value {
  const read = builtIn(name);
  return (exchange) => read?.(exchange) ?? exchange.variables?.get(name) ?? null;
}

/** The value of a variable, or null if it has none. */
export function readVariable(exchange: Exchange, name: string): Value {
  return variableReader(name)(exchange);
}
