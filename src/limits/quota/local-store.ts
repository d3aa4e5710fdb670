import type { Clock } from "../../runtime/clock.ts";
import type { Charge, QuotaStore } from "./store.ts";
import { type CountTable, NONE } from "./table.ts";

/** Decides by the counts in shared memory. */
export class LocalQuotaStore implements QuotaStore {
  constructor(
    private readonly table: CountTable,
    private readonly clock: Clock,
  ) {}

  take(charges: readonly Charge[]): number {
    const { table } = this;
    table.lock();
    // Read under the lock, so that no worker goes back to a window that another has left.
    const date = this.clock.date();
    let refused = false;
    for (const charge of charges) {
      const { counter } = charge;
      const { start, end } = counter.window.at(date);
      const row = table.rowFor(counter, end, date, counter.row);
      counter.row = row;
      charge.start = start;
      charge.end = end;
      charge.used = row === NONE ? 0 : table.used(row);
      if (charge.used >= counter.limit) charge.outcome = "exceeded";
      else charge.outcome = row === NONE ? "no room" : "fits";
      refused ||= charge.refuses;
    }
    for (const charge of charges) {
      if (refused || charge.outcome !== "fits") continue;
      table.count(charge.counter.row);
      charge.used++;
    }
    table.unlock();
    return date;
  }

  close(): void {}
}
