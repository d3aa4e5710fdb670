/** How much of their quotas clients have used, for the dashboard. */
import { ADMIN_HOLDER } from "../../limits/quota/index.ts";
import { LABEL_BYTES } from "../../limits/quota/store.ts";
import { CountTable } from "../../limits/quota/table.ts";
import { Window } from "../../limits/quota/window.ts";
import type { AppliedPolicy, Site } from "../../policy/api.ts";
import { ADDRESS, hiddenLabel, type Quota, quotasOf } from "./quota.ts";

export interface QuotaUse {
  readonly quota: AppliedPolicy;
  /** Tells this table from every other, and stays the same through reloads. */
  readonly table: string;
  /** The start of the client's value of `by`, or its address. For a header, `#` and the start of its SHA-256. */
  readonly key: string;
  readonly by: "value" | "address";
  readonly used: number;
  readonly limit: number;
  /** In milliseconds since 1970. */
  readonly resetsAt: number;
}

const MOST_OF_EACH = 1000;
/** Rows read under one hold of the lock. */
const BATCH = 1024;

/** For each quota, the clients that have made the most requests, those nearest to their limits first. */
export function quotaUse(memory: SharedArrayBuffer, { apis }: Pick<Site, "apis">, date: number): QuotaUse[] {
  const table = new CountTable(memory, ADMIN_HOLDER);
  const quotas = new Set(apis.flatMap((api) => quotasOf(api)));
  const tops = new Map([...quotas].map((quota) => [quota.checksum, new Top(quota, date)]));
  for (let first = 1; first <= table.highest; first += BATCH) {
    table.lock();
    for (let row = first; row < first + BATCH && row <= table.highest; row++) {
      if (table.end(row) > date) tops.get(table.quota(row))?.consider(table, row);
    }
    table.unlock();
    for (const top of tops.values()) top.trim(2 * MOST_OF_EACH);
  }
  return [...tops.values()].flatMap((top) => top.trim(0).sort((a, b) => b.used * a.limit - a.used * b.limit));
}

/** The busiest clients of one quota so far. */
class Top {
  private readonly uses: QuotaUse[] = [];
  private least = 0;
  /** By the label as a row has it. */
  private readonly overrides: Quota["overrides"];

  constructor(
    private readonly quota: Quota,
    private readonly date: number,
  ) {
    const cut = (label: string): string => {
      const bytes = Buffer.alloc(LABEL_BYTES);
      return bytes.toString("utf8", 0, bytes.write(label));
    };
    const pairs = [...quota.overrides].flatMap(([label, limit]) => [
      [cut(label), limit] as const,
      [hiddenLabel(label), limit] as const,
    ]);
    this.overrides = new Map(pairs);
  }

  consider(table: CountTable, row: number): void {
    const used = table.used(row);
    if (used <= this.least) return;
    const { label } = table.identity(row);
    const { count, period } = this.overrides.get(label) ?? this.quota.limit;
    const resetsAt = table.end(row);
    // A row of a period that the table no longer has.
    if (resetsAt !== new Window(period).at(this.date).end) return;
    const { applied, key } = this.quota;
    const by = label.startsWith(ADDRESS) ? "address" : "value";
    this.uses.push({ quota: applied, table: key, key: label.slice(1), by, used, limit: count, resetsAt });
  }

  /** Drops all but the busiest, once there are more than `above`. */
  trim(above: number): QuotaUse[] {
    const { uses } = this;
    if (uses.length <= Math.max(above, MOST_OF_EACH)) return uses;
    uses.sort((a, b) => b.used - a.used).length = MOST_OF_EACH;
    this.least = (uses.at(-1) as QuotaUse).used;
    return uses;
  }
}
