import type { Snapshot } from "../../config/snapshot.ts";
import { quotaUse } from "../../policies/quota/use.ts";
import { page, type Search } from "./catalog.ts";
import type { Consumer, Consumers } from "./schema.ts";

/** Reading the counts walks their whole table, so callers within this time share one reading. */
const FRESH_MS = 500;

/** Those nearest to a limit first, and last the holders of API keys who have used no quota. */
function readConsumers(snapshot: Snapshot, memory: SharedArrayBuffer): Consumer[] {
  const { redact } = snapshot;
  const uses = quotaUse(memory, snapshot, Date.now()).sort((a, b) => b.used * a.limit - a.used * b.limit);
  const clients = Map.groupBy(uses, ({ by, key }) => `${by} ${key}`);
  for (const { policy, written } of new Set(snapshot.apis.flatMap(({ policies }) => policies))) {
    if (policy.key === "auth")
      for (const name of Object.keys(written.api_keys ?? {})) clients.getOrInsert(`value ${name}`, []);
  }
  return Array.from(clients, ([id, own]) => ({
    name: redact(id.slice(id.indexOf(" ") + 1)),
    isAddress: own[0]?.by === "address",
    quotas: own.map(({ quota: { name, source, dryRun }, used, limit, resetsAt }) => ({
      name: redact(name),
      source: source ? { file: source.file, line: source.line } : null,
      dryRun,
      used,
      limit,
      resetsAt,
    })),
  }));
}

export function consumerLister(memory: SharedArrayBuffer): (snapshot: Snapshot, search: Search) => Consumers {
  const readings = new WeakMap<Snapshot, { readonly at: number; readonly all: readonly Consumer[] }>();
  return (snapshot, search) => {
    let reading = readings.get(snapshot);
    if (reading === undefined || performance.now() - reading.at > FRESH_MS) {
      reading = { all: readConsumers(snapshot, memory), at: performance.now() };
      readings.set(snapshot, reading);
    }
    const textOf = ({ name, quotas }: Consumer): string =>
      [name, ...quotas.map((quota) => quota.name)].join(" ").toLowerCase();
    return page(reading.all, search, textOf);
  };
}
