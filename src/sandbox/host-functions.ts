/** Everything that the guest can ask of the host. `Host`, in protocol.ts, is the whole of the sandbox's reach. */
import { cookiePairs } from "../http/cookies.ts";
import { fromByteString } from "../http/headers.ts";
import { CANONICAL, foldCase, readPath, resolveDots, safeQuery } from "../http/path.ts";
import type { Api } from "../policy/api.ts";
import type { Exchange } from "../policy/exchange.ts";
import { answer } from "../policy/reply.ts";
import { isVariable, readVariable, VARIABLE_NAMES } from "../policy/variables.ts";
import { didYouMean } from "./advice.ts";
import { dropFalseCoding } from "./codings.ts";
import { controlFunctions, noteMistake, type Steering } from "./control.ts";
import { cryptoFunctions } from "./crypto/functions.ts";
import type { HostFunction } from "./engine/engine.ts";
import { addLogFields } from "./log-fields.ts";
import type { Loader } from "./modules/loader.ts";
import { upstreamUrl } from "./permissions.ts";
import type { Host } from "./protocol.ts";
import { asBytes, asHeaders, asStatus, asText } from "./untrusted.ts";
import { WEB_FUNCTIONS } from "./web-functions.ts";

type Functions = Record<keyof Host, (...values: unknown[]) => unknown>;

const SLOW = ["bodyText", "bodyBytes", "setBody", "answer", "fetch", "fetchedBody", "store", "log"];

const asName = (name: unknown): string => asText(name, "a header's name");
const asValue = (value: unknown): string => asText(value, "a header's value");
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** Of the client's own target, whatever stages have made of it since. */
function canonicalPath({ request, api }: Exchange): string {
  const [written = ""] = request.target.split("?", 1);
  const { endpoint } = api as Partial<Api>;
  // The path of a request that has no API may be malformed.
  const path = `/${readPath(endpoint ? resolveDots(written) : written, CANONICAL).segments.join("/")}`;
  return endpoint?.caseSensitive ? path : foldCase(path);
}

export function hostFunctions(sandbox: Steering, loader: Loader): HostFunction[] {
  const callOf = (id: unknown) => sandbox.callOf(id);
  const requestOf = (id: unknown) => callOf(id).exchange.request;
  const slow = { ...WEB_FUNCTIONS, ...cryptoFunctions(), ...loader.functions() };
  const functions: Functions = {
    ...controlFunctions(sandbox),
    ...slow,
    random: Math.random,

    header(id, side, name) {
      const value = callOf(id).message(side).headers.get(asName(name).toLowerCase());
      return value === undefined ? null : fromByteString(value);
    },
    headers(id, side) {
      const { keys, values } = callOf(id).message(side).headers;
      return JSON.stringify(values.map((value, index) => [keys[index], fromByteString(value)]));
    },
    setHeader: (id, side, name, value) => callOf(id).writeHeader(side, "set", asName(name), asValue(value)),
    appendHeader: (id, side, name, value) => callOf(id).writeHeader(side, "append", asName(name), asValue(value)),
    deleteHeader: (id, side, name) => callOf(id).deleteHeader(side, asName(name)),

    method: (id) => requestOf(id).method,
    hostname: (id) => requestOf(id).host,
    url(id) {
      const { scheme, publicAuthority, target } = requestOf(id);
      return fromByteString(`${scheme}://${publicAuthority || "localhost"}${target.startsWith("/") ? target : "/"}`);
    },
    canonicalPath: (id) => canonicalPath(callOf(id).exchange),
    upstream(id) {
      const { upstream } = requestOf(id);
      return upstream === undefined ? null : upstreamUrl(upstream);
    },
    setUpstream: (id, url) => callOf(id).setUpstream(url === null ? url : asText(url, "the upstream")),
    path: (id) => fromByteString(requestOf(id).path),
    setPath: (id, path) => callOf(id).setPath(asText(path, "the path")),
    query: (id) => safeQuery(requestOf(id).query ?? ""),
    setQuery: (id, query) => callOf(id).setQuery(asText(query, "the query")),
    params: (id) => JSON.stringify(Object.entries(callOf(id).exchange.params)),
    cookies: (id) => JSON.stringify(cookiePairs(fromByteString(requestOf(id).headers.get("cookie") ?? ""))),
    status: (id) => callOf(id).reply().status,
    setStatus: (id, status) => callOf(id).setStatus(asStatus(status)),

    clientIp: (id) => callOf(id).exchange.clientIp,
    api: (id) => callOf(id).exchange.api.name,
    consumer: (id) => callOf(id).exchange.consumer ?? null,
    claims: (id) => JSON.stringify(callOf(id).exchange.claims ?? null),
    variable(id, given) {
      const name = asText(given, "a variable's name");
      const value = readVariable(callOf(id).exchange, name);
      if (value !== null || isVariable(name)) return value;
      const fix = didYouMean(name, VARIABLE_NAMES, 'they are those of the fault rules, such as "request.id"');
      noteMistake(sandbox, `there is no variable "${name.slice(0, 100)}": ${fix}`);
      return null;
    },
    addLogFields(id, json) {
      const problem = addLogFields(callOf(id).exchange, json);
      if (problem !== undefined) noteMistake(sandbox, problem);
    },
    // Without its detail, which names addresses and files.
    fault: (id) => JSON.stringify(callOf(id).fault, ["name", "status", "message", "code"]),

    bodyText: (id, side) => utf8.decode(callOf(id).readBody(side)),
    bodyBytes: (id, side) => callOf(id).readBody(side),
    setBody: (id, side, body) => callOf(id).setBody(side, asBytes(body, "the body")),
    answer(id, status, headers, body) {
      const call = sandbox.find(id);
      if (call === undefined) return;
      const list = asHeaders(JSON.parse(asText(headers, "an answer's list of headers")));
      dropFalseCoding(list, body, call.inflated);
      call.setAnswer(answer(asStatus(status), list, asBytes(body, "the body")));
    },
  };
  return Object.entries(functions).map(([name, run]) => ({
    name,
    run: run as HostFunction["run"],
    kind: name === "keep" || name === "wait" ? "holding" : name in slow || SLOW.includes(name) ? "slow" : "quick",
  }));
}
