import { POLICIES } from "../../policies/index.ts";
import { apiTable, endpointTable, gatewayTable } from "./tables.ts";

export const POLICY_KEYS: readonly string[] = POLICIES.map(({ key }) => key);

/** Advice on a key that is known, but not where it was written. In TOML a key belongs to the last header above it. */
export function misplaced(key: string, similar: string | undefined): string | undefined {
  const isIn = ({ properties }: { properties: object }): boolean => Object.hasOwn(properties, key);
  const homes = [
    isIn(endpointTable) && "at the top of the file, above the first [header]",
    isIn(apiTable) && "right under an [[api]] line",
    isIn(gatewayTable) && (key === "tls" ? "in [gateway.tls]" : "right under [gateway]"),
  ].filter(Boolean);
  const move = `move it: ${key} belongs ${homes.join(", or ")}`;
  if (homes.length > 0) return similar?.endsWith(`_${key}`) ? `did you mean ${similar}? If not, ${move}` : move;
  if (similar) return undefined;
  if (key === "dry_run") return "remove it: dry_run belongs in the table of a policy that can refuse a request";
  if (POLICY_KEYS.includes(key)) return `give it a header of its own: [${key}], [api.${key}] or [gateway.${key}]`;
  const owners = POLICIES.filter(({ schema }) => isIn(schema)).map((policy) => `[${policy.key}]`);
  return owners.length > 0 ? `move it: ${key} belongs under ${owners.join(" or ")}` : undefined;
}
