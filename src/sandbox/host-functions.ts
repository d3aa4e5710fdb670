/** Everything that the guest can ask of the host. This list is the whole of the sandbox's reach. */
import { cookiePairs } from "../http/cookies.ts";
import { fromByteString } from "../http/headers.ts";
import { safeQuery } from "../http/path.ts";
import { answer } from "../policy/reply.ts";
import { readVariable } from "../policy/variables.ts";
import { dropFalseCoding } from "./codings.ts";
import type { HostFunction } from "./engine/engine.ts";
import type { HookCall } from "./hook-call.ts";
import type { Host } from "./protocol.ts";
import { asBytes, asHeaders, asStatus, asText } from "./untrusted.ts";
import { WEB_FUNCTIONS } from "./web-functions.ts";

type Functions<Name extends keyof Host> = Record<Name, (...values: unknown[]) => unknown>;

/** The functions that steer a call, which the sandbox supplies. */
export type Control = Functions<"keep" | "wait" | "finish" | "fail" | "fetch" | "log" | "missingEnv">;

const SLOW = new Set([...Object.keys(WEB_FUNCTIONS), "bodyText", "bodyBytes", "setBody", "answer", "fetch", "log"]);

const asName = (name: unknown): string => asText(name, "a header's name");
const asValue = (value: unknown): string => asText(value, "a header's value");
const utf8 = new TextDecoder("utf-8", { ignoreBOM: true });

/** `callOf` throws unless the id is that of a call in progress. */
export function hostFunctions(callOf: (id: unknown) => HookCall, control: Control): HostFunction[] {
  const requestOf = (id: unknown) => callOf(id).exchange.request;
  const functions: Functions<keyof Host> = {
    ...control,
    ...WEB_FUNCTIONS,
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
    variable: (id, name) => readVariable(callOf(id).exchange, asText(name, "a variable's name")),
    // Without its detail, which names addresses and files.
    fault: (id) => JSON.stringify(callOf(id).fault, ["name", "status", "message", "code"]),

    bodyText: (id, side) => utf8.decode(callOf(id).readBody(side)),
    bodyBytes: (id, side) => callOf(id).readBody(side),
    setBody: (id, side, body) => callOf(id).setBody(side, asBytes(body, "the body")),
    answer(id, status, headers, body) {
      const call = callOf(id);
      const list = asHeaders(JSON.parse(asText(headers, "an answer's list of headers")));
      dropFalseCoding(list, body, call.inflated);
      call.answer = answer(asStatus(status), list, asBytes(body, "the body"));
    },
  };
  return Object.entries(functions).map(([name, run]) => ({
    name,
    run: run as HostFunction["run"],
    kind: name === "keep" || name === "wait" ? "holding" : SLOW.has(name) ? "slow" : "quick",
  }));
}
