import type { Snapshot } from "../../config/snapshot.ts";
import type { SeriesTable } from "../../metrics/series.ts";
import { type MetricsStore, PLUGIN_TIME } from "../../metrics/store.ts";
import type { AppliedPolicy } from "../../policy/api.ts";
import { effective, page, type Search } from "./catalog.ts";
import type { Plugin, Plugins } from "./schema.ts";

/** By the plugin's name, from tables whose labels are endpoint, API, policy, the policy's name and fault. */
function countsOf(tables: readonly SeriesTable[], counts: (fault: string | undefined) => boolean): Map<string, number> {
  const sums = new Map<string, number>();
  for (const { labels: [, , policy, name = "", fault] = [], values } of tables.flatMap((table) => [...table.rows()])) {
    if (policy === "plugin" && counts(fault)) sums.set(name, (sums.get(name) ?? 0) + (values[0] as number));
  }
  return sums;
}

export function listPlugins(snapshot: Snapshot, store: MetricsStore, search: Search): Plugins {
  const users = new Map<AppliedPolicy, number>();
  for (const applied of snapshot.apis.flatMap(({ policies }) => policies)) {
    if (applied.policy.key === "plugin") users.set(applied, (users.get(applied) ?? 0) + 1);
  }
  const refused = countsOf([store.answers], () => true);
  const failures = countsOf([store.faults, store.tolerated], (fault) => fault !== "Answered");
  const describe = ([applied, apis]: [AppliedPolicy, number]): Plugin => {
    const { name, source, dryRun, options } = effective(snapshot, applied);
    const time = store.plugins.read([applied.name]);
    const grants = Object.entries(options.allow ?? {});
    return {
      name,
      script: String(options.script),
      source,
      dryRun,
      allow: grants.flatMap(([kind, granted]) => [granted].flat().map((each) => `${kind} ${each}`)),
      apis,
      calls: time ? PLUGIN_TIME.count(time) : 0,
      p50: time ? PLUGIN_TIME.quantile(time, 0.5) : null,
      p99: time ? PLUGIN_TIME.quantile(time, 0.99) : null,
      refused: refused.get(name) ?? 0,
      failures: failures.get(name) ?? 0,
    };
  };
  const textOf = ([{ name, written, source }]: [AppliedPolicy, number]): string =>
    snapshot.redact(`${name} ${written.script} ${source?.file}`).toLowerCase();
  const { total, items } = page([...users], search, textOf);
  return { total, items: items.map(describe) };
}
