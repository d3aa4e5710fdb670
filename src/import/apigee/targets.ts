/** Where a proxy sends its requests. */
import type { XmlElement } from "../../policies/json-threat/xml.ts";
import { type ImportOptions, PLACEHOLDER_UPSTREAM } from "../result.ts";
import type { Keys } from "../toml.ts";
import { find, findAll, noteOthers, textOf } from "./elements.ts";
import { effective, faultRulesOf, type Rule } from "./fault-rules.ts";
import { Flows } from "./flows.ts";
import type { Reading } from "./steps.ts";

export interface Target {
  /** Undefined if the proxy answers by itself. */
  readonly upstream: string | undefined;
  /** The keys of `[forward]`. */
  readonly forward: Keys;
  readonly flows: Flows | undefined;
  readonly rules: readonly Rule[];
}

export const NO_TARGET: Target = { upstream: undefined, forward: {}, flows: undefined, rules: [] };

/** The elements that proxy and target endpoints have in common. */
export const ENDPOINT_ELEMENTS = ["PreFlow", "Flows", "PostFlow", "FaultRules", "DefaultFaultRule"];

const milliseconds = (text: string): string | undefined => (/^[1-9]\d{0,9}$/.test(text) ? `${text}ms` : undefined);
const buffers = (text: string): boolean | undefined => (/^(?:true|false)$/.test(text) ? text === "false" : undefined);

const PROPERTIES = new Map<string, readonly [keys: string[], convert: (text: string) => string | boolean | undefined]>([
  ["connect.timeout.millis", [["connect_timeout"], milliseconds]],
  ["io.timeout.millis", [["upstream_request_timeout", "upstream_response_timeout"], milliseconds]],
  ["request.streaming.enabled", [["request_buffering"], buffers]],
  ["response.streaming.enabled", [["response_buffering"], buffers]],
]);

/** A connection's `<Properties>`, as keys of `[forward]`. */
export function forwardKeys(connection: XmlElement | undefined, { file, notes }: Reading): Keys {
  const entries = findAll(connection, "Properties", "Property").flatMap(({ attributes: { name = "" }, text }) => {
    const [keys = [], convert] = PROPERTIES.get(name) ?? [];
    const value = convert?.(text);
    if (value === undefined) notes.add(file, `the property ${name} = ${text} has no equivalent`);
    return value === undefined ? [] : keys.map((key) => [key, value]);
  });
  return Object.fromEntries(entries);
}

/** A target that is only an address. `path` goes after the stand-in for an address that cannot be used. */
export function plainTarget(
  url: string | undefined,
  { file, notes }: Reading,
  options: ImportOptions,
  path = "",
): Target {
  const usable = url !== undefined && /^https?:\/\/[^\s?#{}@]+$/i.test(url) && URL.canParse(url);
  const standIn = (options.upstream ?? PLACEHOLDER_UPSTREAM).replace(/\/+$/, "") + path;
  if (!usable) {
    const problem = url === undefined ? "there is no target URL" : "the target URL is more than a host and a path";
    notes.add(file, `${problem}, so upstream is ${standIn}`);
  }
  return { upstream: usable ? url : standIn, forward: {}, flows: undefined, rules: [] };
}

export function readTarget(root: XmlElement, reading: Reading, options: ImportOptions): Target {
  const { file, notes } = reading;
  const connection = find(root, "HTTPTargetConnection");
  noteOthers(root, [...ENDPOINT_ELEMENTS, "HTTPTargetConnection"], file, notes);
  const [url, path = ""] = [textOf(connection, "URL"), textOf(connection, "Path")];
  const usesPath = url === undefined && /^\/[^\s?#{}]*$/.test(path);
  noteOthers(connection, ["URL", "Properties", ...(usesPath ? ["Path"] : [])], file, notes);
  const rules = effective(faultRulesOf(root, reading));
  if (rules.length > 0)
    notes.add(file, "an upstream's own 4xx or 5xx reply is not a fault, so no fault rule changes it");
  const { upstream } = plainTarget(url, reading, options, usesPath ? path : "");
  return { upstream, forward: forwardKeys(connection, reading), flows: new Flows(root, reading), rules };
}
