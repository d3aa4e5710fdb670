/** The configuration as the JSON API shows it. Searches run on the masked texts, so they cannot probe a secret. */
import type { Snapshot } from "../../config/snapshot.ts";
import {
  apiLabels,
  FAILED,
  type MetricsStore,
  REPLIED,
  REQUEST_TIME,
  SENT,
  STATUS_CLASSES,
  WAITED_MS,
} from "../../metrics/store.ts";
import { healthOf, membersOf } from "../../metrics/upstreams.ts";
import type { Api, AppliedPolicy, Site } from "../../policy/api.ts";
import type { UpstreamAddress } from "../../upstream/settings.ts";
import { withoutCredentials } from "../credentials.ts";
import { apiId, endpointId } from "./ids.ts";
import type { ApiDetail, ApiSummary, Apis, EffectivePolicy, Endpoints, Health, Upstreams } from "./schema.ts";

export interface Search {
  /** Words that must all occur, in any letter case. */
  readonly q?: string;
  readonly offset?: number;
  readonly limit?: number;
}

export const DEFAULT_PAGE_SIZE = 50;

const WORST_FIRST: readonly Health[] = ["down", "degraded", "unknown", "healthy"];

export class Catalog {
  private readonly byId = new Map<string, Api>();
  private readonly searchTexts = new Map<Api, string>();

  constructor(
    readonly snapshot: Snapshot,
    private readonly store: MetricsStore,
  ) {}

  endpoints(search: Search): Endpoints {
    const counts = Map.groupBy(this.snapshot.apis, (api) => api.endpoint);
    const all = this.snapshot.endpoints.map((endpoint) => ({
      id: endpointId(endpoint),
      file: endpoint.file,
      hosts: this.masked(endpoint.hosts),
      apis: counts.get(endpoint)?.length ?? 0,
    }));
    return page(all, search, ({ file, hosts }) => `${file} ${hosts.join(" ")}`.toLowerCase());
  }

  apis(search: Search & { readonly endpoint?: string }): Apis {
    const { endpoint } = search;
    const all = endpoint ? this.snapshot.apis.filter((api) => api.endpoint.file === endpoint) : this.snapshot.apis;
    const { total, items } = page(all, search, (api) => this.searchText(api));
    return { total, items: items.map((api) => this.summary(api)) };
  }

  find(id: string): Api | undefined {
    if (this.byId.size === 0) for (const api of this.snapshot.apis) this.byId.set(apiId(api), api);
    return this.byId.get(id);
  }

  api(id: string): ApiDetail | undefined {
    const { snapshot, store } = this;
    const api = this.find(id);
    if (api === undefined) return undefined;
    const statuses = store.requests.read(apiLabels(snapshot, api));
    return {
      ...this.summary(api),
      stripPrefix: api.stripPrefix,
      effective: api.policies.map((applied) => effective(snapshot, applied)),
      statuses: Object.fromEntries(STATUS_CLASSES.map((name, column) => [name, statuses?.[column] ?? 0])),
      queued: store.queues.read([api.key])?.[0] ?? 0,
    };
  }

  upstreams(search: Search): Upstreams {
    const all = Array.from(membersOf(this.snapshot).values(), ({ name, origin, apis, checks }) => {
      const views = healthOf(this.store, origin);
      const traffic = (column: number): number => this.store.upstreamTraffic.read([origin])?.[column] ?? 0;
      return {
        name,
        health: verdictOf(views),
        failingOn: views.down,
        checks: checks ? { path: this.snapshot.redact(checks.path), intervalMs: checks.interval } : null,
        apis: apis.length,
        requests: traffic(SENT),
        errors: traffic(FAILED),
        meanMs: traffic(REPLIED) > 0 ? traffic(WAITED_MS) / traffic(REPLIED) : null,
      };
    });
    all.sort((a, b) => WORST_FIRST.indexOf(a.health) - WORST_FIRST.indexOf(b.health));
    return page(all, search, ({ name, health }) => `${name} ${health}`.toLowerCase());
  }

  private summary(api: Api): ApiSummary {
    const { snapshot, store } = this;
    const labels = apiLabels(snapshot, api);
    const [statuses, latency] = [store.requests.read(labels), store.latency.read(labels)];
    return {
      id: apiId(api),
      name: labels[1],
      source: { file: api.endpoint.file, line: api.source.line },
      hosts: this.masked(api.endpoint.hosts),
      path: snapshot.redact(api.path),
      match: api.match,
      methods: this.masked(api.methods ?? []),
      policies: policyKeys(api),
      tables: writtenPolicies(api).map(({ policy, name, level, dryRun }) => ({
        key: policy.key,
        name: snapshot.redact(name),
        level,
        dryRun,
      })),
      upstream: api.upstream.members.map((address) => ({
        url: shownUrl(snapshot, address),
        health: verdictOf(healthOf(store, address.origin)),
      })),
      serverErrors: statuses?.[STATUS_CLASSES.indexOf("5xx")] ?? 0,
      p50: latency ? REQUEST_TIME.quantile(latency, 0.5) : null,
      p99: latency ? REQUEST_TIME.quantile(latency, 0.99) : null,
      requests: statuses?.reduce((sum, count) => sum + count) ?? null,
    };
  }

  private searchText(api: Api): string {
    let text = this.searchTexts.get(api);
    if (text === undefined) {
      const { name, path, endpoint, methods = [], upstream } = api;
      const words = [name, path, ...endpoint.hosts, ...methods, ...upstream.members.map((member) => member.origin)];
      words.push(...writtenPolicies(api).map((applied) => applied.name));
      text = [this.snapshot.redact(words.join(" ")), endpoint.file, ...policyKeys(api)].join(" ").toLowerCase();
      this.searchTexts.set(api, text);
    }
    return text;
  }

  private masked(texts: readonly string[]): string[] {
    return texts.map((text) => this.snapshot.redact(text));
  }
}

export function page<T>(all: readonly T[], search: Search, textOf: (item: T) => string): { total: number; items: T[] } {
  const { q = "", offset = 0, limit = DEFAULT_PAGE_SIZE } = search;
  const words = q.toLowerCase().match(/\S+/g) ?? [];
  const matches = (text: string): boolean => words.every((word) => text.includes(word));
  const found = words.length === 0 ? all : all.filter((item) => matches(textOf(item)));
  return { total: found.length, items: found.slice(offset, offset + limit) };
}

/** Parsing may have changed a value from the environment, by dropping a last slash, so that it would not be masked. */
function shownUrl(site: Site, { origin, basePath }: UpstreamAddress): string {
  if (site.redact(origin) !== origin) return membersOf(site).get(origin)?.name ?? "";
  return site.redact(`${origin}${basePath}/`).replace(/\/$/, "");
}

function writtenPolicies(api: Api): AppliedPolicy[] {
  return api.policies.filter(({ level }) => level !== "default");
}

function policyKeys(api: Api): string[] {
  return [...new Set(writtenPolicies(api).map(({ policy }) => policy.key))];
}

function verdictOf({ up, down }: { up: number; down: number }): Health {
  if (down > 0) return up > 0 ? "degraded" : "down";
  return up > 0 ? "healthy" : "unknown";
}

export function effective(
  site: Site,
  { policy, name, level, source, dryRun, written }: AppliedPolicy,
): EffectivePolicy {
  return {
    key: policy.key,
    name: site.redact(name),
    level,
    source: source ? { file: source.file, line: source.line } : null,
    dryRun,
    options: maskedValue(site, written) as Record<string, unknown>,
  };
}

/** `written` hides the options that are secret. This also hides a secret that was repeated in one that is not. */
function maskedValue(site: Site, value: unknown): unknown {
  if (typeof value === "string") return withoutCredentials(site.redact(value));
  if (typeof value === "bigint") return String(value);
  if (Array.isArray(value)) return value.map((item) => maskedValue(site, item));
  if (typeof value !== "object" || value === null || value instanceof Date) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [site.redact(key), maskedValue(site, item)]));
}
