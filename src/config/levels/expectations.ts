import type { Api } from "../../policy/api.ts";
import { some } from "../compare/change.ts";
import type { PolicyBuilder } from "./build.ts";

/** A table may cover APIs on which the policy that it relies on is missing or off. */
export function checkExpectations(apis: readonly Api[], { expecting, report }: PolicyBuilder): void {
  if (expecting.size === 0) return;
  const uses = apis.flatMap((api) => api.policies.flatMap((table) => (expecting.has(table) ? { api, table } : [])));
  for (const [table, covered] of Map.groupBy(uses, ({ table }) => table)) {
    const { expects } = table.behaviour;
    const lacking = covered.filter(({ api }) => !api.policies.some(({ policy }) => policy.key === expects?.policy));
    const spot = expecting.get(table);
    if (!expects || !spot || lacking.length < (expects.everywhere ? 1 : covered.length)) continue;
    const names = some(lacking.map(({ api }) => api.key));
    report.warn(spot, expects.warning, `add [${expects.policy}] for ${names}, or turn this table off there`);
  }
}
