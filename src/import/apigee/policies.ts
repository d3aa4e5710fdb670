/** Apigee's policies: the one that Sluice has, and advice on the rest. */
import { readApigeePolicy } from "../../policies/json-threat/apigee.ts";
import { booleanAttribute } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../result.ts";
import type { Keys } from "../toml.ts";
import { inFile, type Part } from "./bundle.ts";

const ADVICE = new Map([
  ["AccessControl", "[ip] has allow and deny lists"],
  ["SpikeArrest", "[load] and [ip] limit rates"],
  ["Quota", "[load] and [ip] limit rates"],
  ["VerifyAPIKey", "[auth] checks API keys"],
  ["VerifyJWT", "[auth] checks JWTs"],
  ["OAuthV2", "[auth] checks JWTs"],
  ["CORS", "see [cors]"],
  ["AssignMessage", "[nginx] or a plugin can set headers"],
  ["RaiseFault", "[nginx] or a plugin can refuse a request"],
]);

export function isJsonThreat({ root }: Part): boolean {
  return root.name === "JSONThreatProtection";
}

export function isEnabled({ file, root }: Part): boolean {
  return inFile(file, () => booleanAttribute(root, "enabled")) !== false;
}

export function noteUnsupported({ name, root }: Part, where: string, notes: Notes): void {
  notes.add(where, `the ${root.name} step ${name} does not run; ${ADVICE.get(root.name) ?? "a plugin may do its job"}`);
}

/** The keys of a `[json_threat]` table. Without `flow`, it follows the policy's source. */
export function jsonThreatKeys({ name, file, root }: Part, notes: Notes, flow?: "request" | "response"): Keys {
  const { settings, unknown } = inFile(file, () => readApigeePolicy(root));
  for (const part of unknown) notes.add(file, `${part} is not part of a JSONThreatProtection policy`);
  const { name: _, display_name, enabled, continue_on_error, source = "request", ...limits } = settings;
  return {
    name,
    display_name: display_name === name ? undefined : display_name,
    enabled: enabled === false ? false : undefined,
    continue_on_error: continue_on_error || undefined,
    source: source === "request" ? undefined : source,
    flow: flow === (source === "response" ? "response" : "request") ? undefined : flow,
    ...limits,
  };
}
