import type { Api } from "../../policy/api.ts";
import { Miss, type Router } from "../../router/router.ts";
import { some } from "../compare/change.ts";
import type { Spot } from "../read/source.ts";
import type { PolicyBuilder } from "./build.ts";

/** Whether a question at `target` falls to an API that asks it too, whose upstream may well answer 200 to anything. */
function asksItself({ endpoint }: Api, target: string, router: Router): boolean {
  const [path = ""] = target.split("?", 1);
  const route = router.find((endpoint.hosts[0] ?? "").replace("*", "any"), path, "GET", false);
  if (route instanceof Miss || route.api.path === path) return false;
  return route.api.policies.some(({ behaviour }) => behaviour.asksAt?.includes(target));
}

/** A table may cover APIs on which the policy or the API that it relies on is missing. */
export function checkExpectations(apis: readonly Api[], router: Router, { expecting, report }: PolicyBuilder): void {
  if (expecting.size === 0) return;
  const uses = apis.flatMap((api) => api.policies.flatMap((table) => (expecting.has(table) ? { api, table } : [])));
  for (const [table, covered] of Map.groupBy(uses, ({ table }) => table)) {
    const { expects, asksAt = [] } = table.behaviour;
    const spot = expecting.get(table) as Spot;
    for (const target of asksAt.filter((each) => covered.some(({ api }) => asksItself(api, each, router)))) {
      const message = `"${target}" has no API of its own, so any 2xx from the guarded upstream lets a request in`;
      report.warn(spot, message, "add an [[api]] with that path, whose upstream is the service to ask");
    }
    const lacking = covered.filter(({ api }) => !api.policies.some(({ policy }) => policy.key === expects?.policy));
    if (!expects || lacking.length < (expects.everywhere ? 1 : covered.length)) continue;
    const names = some(lacking.map(({ api }) => api.key));
    report.warn(spot, expects.warning, `add [${expects.policy}] for ${names}, or turn this table off there`);
  }
}
