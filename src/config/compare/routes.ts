/**
 * Which API takes over which one's requests. The two routers are asked about sample requests, at least one for every
 * way in which an old API and a new one overlap, so the rules of routing are not written a second time.
 */
import { isPlainPath } from "../../http/path.ts";
import type { Api } from "../../policy/api.ts";
import { Miss } from "../../router/router.ts";
import type { Snapshot } from "../snapshot.ts";
import { isRegex, neighbours, OTHER, samplePaths, segmentsOf } from "./overlaps.ts";

/** Requests that went to `before` go to `after`. Undefined is no API at all. */
export interface Handover {
  readonly before: Api | undefined;
  readonly after: Api | undefined;
  /** The one whose host, path and methods describe those requests best. */
  readonly named: Api;
  /** One host pattern of those requests. Empty for any other host. */
  readonly host: string;
  /** False where only a regex could say whether there are such requests. */
  readonly certain: boolean;
}

/** Equal for APIs of one host that take the same requests. */
export function routeOf(api: Api): string {
  const { caseSensitive } = api.endpoint;
  const path = isRegex(api) ? api.path : segmentsOf(api).map((text) => (caseSensitive ? text : text?.toLowerCase()));
  return JSON.stringify([api.match, path, api.methods?.toSorted(), caseSensitive]);
}

/** Of two regexes that are alike, the first takes every request. */
function byRoute(apis: readonly Api[]): Map<string, Api> {
  const routes = new Map<string, Api>();
  for (const api of apis) routes.getOrInsert(routeOf(api), api);
  return routes;
}

function apisByHost({ apis }: Snapshot): Map<string, Api[]> {
  const groups = new Map<string, Api[]>();
  for (const api of apis) {
    for (const host of api.endpoint.hosts.length > 0 ? api.endpoint.hosts : [""])
      groups.getOrInsert(host, []).push(api);
  }
  return groups;
}

/** The APIs for a host pattern: its own, or those of the longest wildcard over it, or those for any host. */
function apisFor(groups: ReadonlyMap<string, Api[]>, host: string): Api[] {
  const labels = host.split(".");
  const wider = labels.map((_, index) => ["*", ...labels.slice(index + 1)].join("."));
  return [host, ...wider, ""].map((pattern) => groups.get(pattern)).find(Boolean) ?? [];
}

export class Handovers {
  readonly #found = new Map<Api | undefined, Map<Api | undefined, Handover>>();

  constructor(
    readonly before: Snapshot,
    readonly after: Snapshot,
  ) {
    const [old, now] = [apisByHost(before), apisByHost(after)];
    for (const host of new Set(["", ...old.keys(), ...now.keys()])) {
      this.#compareHost(host, apisFor(old, host), apisFor(now, host), old.has(host) && !now.has(host));
    }
  }

  all(): Handover[] {
    return [...this.#found.values()].flatMap((byAfter) => [...byAfter.values()]);
  }

  #add(handover: Handover): void {
    const byAfter = this.#found.getOrInsertComputed(handover.before, () => new Map());
    if (!byAfter.get(handover.after)?.certain) byAfter.set(handover.after, handover);
  }

  #compareHost(host: string, old: readonly Api[], now: readonly Api[], hostIsGone: boolean): void {
    const add = (before: Api | undefined, after: Api | undefined, prefersOld: boolean, certain = true): void => {
      const named = prefersOld ? (before ?? after) : (after ?? before);
      if (named) this.#add({ before, after, named, host, certain });
    };
    const [oldRoutes, newRoutes] = [byRoute(old), byRoute(now)];
    const kept = (routes: Map<string, Api>, other: Map<string, Api>) =>
      [...routes].filter(([route]) => other.has(route));
    const order = (pairs: [string, Api][]): string[] => pairs.flatMap(([route, api]) => (isRegex(api) ? [route] : []));
    const [oldOrder, newOrder] = [order(kept(oldRoutes, newRoutes)), order(kept(newRoutes, oldRoutes))];
    const moved = new Set(oldOrder.filter((route, at) => route !== newOrder[at]));
    const changed = (routes: Map<string, Api>, other: Map<string, Api>): Api[] =>
      [...routes].flatMap(([route, api]) => (other.has(route) && !moved.has(route) ? [] : [api]));
    const [gone, come] = [changed(oldRoutes, newRoutes), changed(newRoutes, oldRoutes)];

    for (const [route, api] of kept(oldRoutes, newRoutes)) add(api, newRoutes.get(route), hostIsGone);
    if (gone.length + come.length === 0) return;
    const isGone = new Set<Api | undefined>(gone);
    const methods = new Set(["GET", "HEAD", OTHER, ...[...old, ...now].flatMap((api) => api.methods ?? [])]);
    for (const path of samplePaths([...gone, ...come], [...old, ...now])) {
      for (const method of methods) {
        const [was, is] = [this.before, this.after].map(({ router }) => {
          const route = router.find(host.replace("*", OTHER) || OTHER, path, method, isPlainPath(path));
          return route instanceof Miss ? undefined : route.api;
        });
        add(was, is, hostIsGone || isGone.has(was));
      }
    }
    for (const api of gone.filter(isRegex)) {
      const heirs = neighbours(api, now);
      for (const heir of heirs) add(api, heir, true, heirs.length === 1);
    }
    for (const api of come.filter(isRegex)) {
      const donors = neighbours(api, old);
      for (const donor of donors) add(donor, api, false, donors.length === 1);
    }
  }
}
