import type { Api, Site } from "../policy/api.ts";
import type { HealthSettings, UpstreamAddress } from "../upstream/settings.ts";
import { type MetricsStore, SEEN_DOWN, SEEN_UP } from "./store.ts";

/** A server that the configuration names, however many APIs use it. */
export interface Member {
  /** Its origin, masked where that came from the environment, and numbered if two would then read the same. */
  readonly name: string;
  readonly origin: string;
  readonly apis: Api[];
  checks: HealthSettings | undefined;
}

const membersBySite = new WeakMap<Site, ReadonlyMap<string, Member>>();

/** By origin. */
export function membersOf(site: Site): ReadonlyMap<string, Member> {
  const known = membersBySite.get(site);
  if (known) return known;
  const members = new Map<string, Member>();
  const uses = new Map<string, number>();
  const nameOf = ({ origin }: UpstreamAddress): string => {
    const masked = site.redact(origin);
    const nth = (uses.get(masked) ?? 0) + 1;
    uses.set(masked, nth);
    return nth === 1 ? masked : `${masked} (${nth})`;
  };
  for (const api of site.apis) {
    for (const address of api.upstream.members) {
      const { origin } = address;
      const member = members.get(origin) ?? { name: nameOf(address), origin, apis: [], checks: undefined };
      if (member.apis.at(-1) !== api) member.apis.push(api);
      member.checks ??= api.plan.health;
      members.set(origin, member);
    }
  }
  membersBySite.set(site, members);
  return members;
}

/** How many workers find the member healthy, and how many do not. Each judges by its own connections and checks. */
export function healthOf(store: MetricsStore, origin: string): { up: number; down: number } {
  const views = store.upstreams.read([origin]);
  return { up: views?.[SEEN_UP] ?? 0, down: views?.[SEEN_DOWN] ?? 0 };
}
