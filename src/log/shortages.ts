import type { Exchange } from "../policy/exchange.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Log } from "../runtime/log.ts";

const REPORT_EVERY_MS = 10_000;

/** Tells the operator which bound is refusing requests: at once, and then with a count for as long as it lasts. */
export class ShortageLog {
  /** The refusals not yet told, for each bound that was told of lately. */
  private readonly untold = new Map<string, { refused: number; last: Refusal }>();

  constructor(
    private readonly log: Log,
    private readonly clock: Clock,
  ) {}

  add(bound: string, { api, fault }: Exchange): void {
    const last = { api: api.name || undefined, detail: fault?.extras.detail };
    const untold = this.untold.get(bound);
    if (untold === undefined) this.tell(bound, 1, last);
    else this.untold.set(bound, { refused: untold.refused + 1, last });
  }

  private tell(bound: string, refused: number, last: Refusal): void {
    this.log.warn("the gateway is at a bound, and refuses new work", { bound, refused, ...last });
    this.untold.set(bound, { refused: 0, last });
    this.clock.after(REPORT_EVERY_MS, () => {
      const untold = this.untold.get(bound);
      if (untold?.refused) this.tell(bound, untold.refused, untold.last);
      else this.untold.delete(bound);
    });
  }
}

interface Refusal {
  readonly api: string | undefined;
  readonly detail: string | undefined;
}
