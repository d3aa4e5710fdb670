/**
 * Counts that machines share. In Redis a count is a hash: `used`, and each process's own part of it. A process states
 * its part with every call, so what it counted during an outage is added once, however often it is sent, and what Redis
 * lost in a failover comes back.
 */
import type { Clock } from "../../runtime/clock.ts";
import { type RedisLink, UNANSWERED } from "../redis-link.ts";
import { script } from "../redis-scripts.ts";
import { LocalQuotaStore } from "./local-store.ts";
import type { Charge, Counter, QuotaStore } from "./store.ts";
import { type CountTable, NONE } from "./table.ts";

/** A count outlives its window by this much, or by the window's length, for gateways whose dates differ. */
const LINGER_MS = 60_000;
const REPAY_EVERY_MS = 500;
const REPAID_AT_ONCE = 256;
/** Past this, a count reaches Redis only with its client's next request. */
const MOST_OWED = 65_536;

/**
 * KEYS: the counts. ARGV: the process; 1 to take, 0 only to state its parts, or -1 to give back; then for each count its
 * limit, whether that is enforced, the process's part, and its lifetime. Returns each count as it was before the change.
 */
const TAKE = script(`
local process, change, used, refused = 'by:' .. ARGV[1], tonumber(ARGV[2]), {}, false
local function add(i, amount)
  redis.call('HINCRBY', KEYS[i], process, amount)
  redis.call('HINCRBY', KEYS[i], 'used', amount)
  redis.call('PEXPIRE', KEYS[i], ARGV[4 * i + 2])
end
for i, key in ipairs(KEYS) do
  local held = redis.call('HMGET', key, 'used', process)
  local own = tonumber(held[2] or 0)
  local missing = math.max(0, ARGV[4 * i + 1] - own)
  if missing > 0 then add(i, missing) end
  used[i] = (held[1] or 0) + missing
  if used[i] >= tonumber(ARGV[4 * i - 1]) and ARGV[4 * i] == '1' then refused = true end
  if change < 0 and own > tonumber(ARGV[4 * i + 1]) then add(i, -1) end
end
for i in ipairs(KEYS) do
  if change > 0 and not refused and used[i] < tonumber(ARGV[4 * i - 1]) then add(i, 1) end
end
return used
`);

const [GIVE_BACK, STATE, TAKE_ONE] = [-1, 0, 1];

export class RedisQuotaStore implements QuotaStore {
  private readonly local: LocalQuotaStore;
  private readonly process: string;
  /** What this worker has counted without Redis, by key. */
  private readonly owed = new Map<string, Charge>();
  private stopTimer: (() => void) | undefined = undefined;

  constructor(
    private readonly table: CountTable,
    private readonly link: RedisLink,
    private readonly clock: Clock,
  ) {
    this.local = new LocalQuotaStore(table, clock);
    this.process = table.processId;
  }

  take(charges: readonly Charge[]): number | Promise<number> {
    return this.link.up ? this.takeShared(charges) : this.takeAlone(charges);
  }

  async close(): Promise<void> {
    await this.repay();
    this.stopTimer?.();
  }

  private async takeShared(charges: readonly Charge[]): Promise<number> {
    const date = this.clock.date();
    for (const charge of charges) ({ start: charge.start, end: charge.end } = charge.counter.window.at(date));
    // One script can touch only one node of a cluster, so the counts of different clients are taken in turn.
    const taken: Charge[][] = [];
    for (const group of Map.groupBy(charges, ({ counter }) => counter.tag).values()) {
      const reply = await this.run(TAKE_ONE, group);
      if (reply === UNANSWERED) return this.takeAlone(charges);
      for (const [index, charge] of group.entries()) {
        charge.used = Number((reply as unknown[])[index]);
        charge.outcome = charge.used < charge.counter.limit ? "fits" : "exceeded";
      }
      if (!group.some(({ refuses }) => refuses)) taken.push(group.filter(({ outcome }) => outcome === "fits"));
      else break;
    }
    const refused = charges.some(({ refuses }) => refuses);
    if (refused) await Promise.all(taken.map((group) => group.length > 0 && this.run(GIVE_BACK, group)));
    for (const charge of charges) this.remember(charge, !refused && charge.outcome === "fits");
    return date;
  }

  /** Keeps the local count up to date for the moment when it has to take over. */
  private remember(charge: Charge, counted: boolean): void {
    if (counted) charge.used++;
    this.withRow(charge, (row) => {
      const before = this.table.used(row);
      if (counted) this.table.count(row);
      // Replies to different workers may be read out of order.
      this.table.setUsed(row, Math.max(before, charge.used));
    });
  }

  private takeAlone(charges: readonly Charge[]): number {
    const date = this.local.take(charges);
    if (charges.some(({ refuses }) => refuses)) return date;
    for (const charge of charges) if (this.owed.size < MOST_OWED) this.owed.set(keyOf(charge), charge);
    this.repayLater();
    return date;
  }

  private repayLater(): void {
    this.stopTimer ??= this.clock.after(REPAY_EVERY_MS, async () => {
      await this.repay();
      this.stopTimer = undefined;
      if (this.owed.size > 0) this.repayLater();
    });
  }

  private async repay(): Promise<void> {
    const date = this.clock.date();
    for (const [key, { end }] of this.owed) if (end <= date) this.owed.delete(key);
    while (this.link.up && this.owed.size > 0) {
      const batch = this.owed.entries().take(REPAID_AT_ONCE).toArray();
      const replies = await Promise.all(batch.map(([, charge]) => this.run(STATE, [charge])));
      if (replies.includes(UNANSWERED)) return;
      for (const [key, charge] of batch) if (this.owed.get(key) === charge) this.owed.delete(key);
    }
  }

  private run(change: number, charges: readonly Charge[]): Promise<unknown> {
    const date = this.clock.date();
    const values = charges.flatMap((charge) => {
      const { counter, start, end } = charge;
      const own = this.withRow(charge, (row) => this.table.own(row)) ?? 0;
      return [counter.limit, Number(counter.enforced), own, Math.max(0, end - date) + Math.min(end - start, LINGER_MS)];
    });
    return this.link.run(TAKE, charges.map(keyOf), [this.process, change, ...values].map(String));
  }

  /** Undefined if the charge's window is over, or the table has no room. */
  private withRow<T>({ counter, end }: Charge, use: (row: number) => T): T | undefined {
    const { table } = this;
    table.lock();
    const date = this.clock.date();
    counter.row = counter.window.at(date).end === end ? table.rowFor(counter, end, date, counter.row) : NONE;
    const result = counter.row === NONE ? undefined : use(counter.row);
    table.unlock();
    return result;
  }
}

function keyOf({ counter: { tag, id }, end }: { counter: Counter; end: number }): string {
  return `sluice:quota:1:{${tag}}:${Buffer.from(id.buffer, id.byteOffset, id.byteLength).toString("base64url")}:${end / 1000}`;
}
