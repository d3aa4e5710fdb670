/** What all of Apigee's policies have, and JSONThreatProtection. */
import { readApigeePolicy } from "../../policies/json-threat/apigee.ts";
import { booleanAttribute } from "../../policies/json-threat/xml.ts";
import type { Notes } from "../notes.ts";
import type { Keys } from "../toml.ts";
import { inFile, type Part } from "./bundle.ts";

export function isEnabled({ file, root }: Part): boolean {
  return inFile(file, () => booleanAttribute(root, "enabled")) !== false;
}

export function continuesOnError({ file, root }: Part): boolean {
  return inFile(file, () => booleanAttribute(root, "continueOnError")) === true;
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
