import type { HeaderList } from "../../http/headers.ts";
import { Charge } from "../../limits/quota/store.ts";
import { normalizeAddress } from "../../net/address.ts";
import type { Exchange } from "../../policy/exchange.ts";
import { Fault } from "../../policy/fault.ts";
import { gatewayBusy } from "../../policy/faults.ts";
import { type Behaviour, definePolicy, type Verdict } from "../../policy/policy.ts";
import { addHeaders, secondsLeft } from "./headers.ts";
import { schema } from "./options.ts";
import { Quota, quotasOf } from "./quota.ts";

/** What a request's quotas have decided together. The first one's stage asks for all, since all must pass. */
class Decision {
  /** One for each quota. */
  readonly charges: Charge[];
  date = 0;
  private told: HeaderList | undefined = undefined;

  constructor(
    readonly quotas: readonly Quota[],
    exchange: Exchange,
  ) {
    this.charges = quotas.map((quota) => new Charge(quota.counterFor(exchange)));
  }

  /** That of the quota whose stage is running. */
  verdictFor(exchange: Exchange): Verdict {
    return this.charges.every(fits) ? undefined : this.refusalBy(exchange);
  }

  /** Of several that refuse, the one that resets last does, so that `Retry-After` is true. */
  private refusalBy(exchange: Exchange): Verdict {
    const index = this.quotas.findIndex(({ applied }) => applied === exchange.running);
    const charge = this.charges[index];
    if (charge === undefined || charge.outcome === "fits") return undefined;
    if (charge.refuses && this.charges.some((other) => other.refuses && other.end > charge.end)) return undefined;
    if (charge.outcome === "no room") return gatewayBusy("quota_counts", "this quota has too many clients");
    const { limit, window } = charge.counter;
    return new Fault("QuotaExceeded", 429, "This client has used up its quota", {
      detail: `the limit is ${limit} a ${window.period}`,
      headers: [["Retry-After", `${secondsLeft(charge, this.date)}`]],
    });
  }

  /** Every quota's stage asks, and the first does it for all. */
  tell(headers: HeaderList): void {
    if (this.told !== headers) addHeaders(headers, this.quotas, this.charges, this.date);
    this.told = headers;
  }
}

const fits = ({ outcome }: Charge): boolean => outcome === "fits";

/** A subrequest is part of its parent. Only a page that it fetches under another quota counts there. */
function quotasFor({ api, parent }: Exchange): readonly Quota[] {
  if (parent === undefined) return quotasOf(api);
  return parent.purpose === "check" ? [] : quotasOf(api).filter((own) => !quotasOf(parent.exchange.api).includes(own));
}

const STAGES: Behaviour = {
  admit(exchange) {
    const earlier = exchange.state<Decision>(Decision);
    if (earlier !== undefined) return earlier.verdictFor(exchange);
    const decision = new Decision(quotasFor(exchange), exchange);
    const date = exchange.services.quotas.take(decision.charges);
    return typeof date === "number"
      ? conclude(exchange, decision, date)
      : date.then((late) => conclude(exchange, decision, late));
  },
  finish(exchange, { headers }) {
    exchange.state<Decision>(Decision)?.tell(headers);
    return undefined;
  },
};

function conclude(exchange: Exchange, decision: Decision, date: number): Verdict {
  decision.date = date;
  exchange.setState(Decision, decision);
  return decision.verdictFor(exchange);
}

/** `[[quota]]`: so many requests for each client in a fixed window. */
export const quota = definePolicy({
  key: "quota",
  schema,
  refuses: true,
  repeats: {},
  countKey: (table, api) => new Quota(table, api).key,
  build({ by, overrides }, context) {
    if (by.kind === "all" && context.isSet("overrides")) {
      context.error('by = "all" has one count, so nothing can be overridden', {
        key: "overrides",
        hint: "remove overrides",
      });
    }
    for (const name of by.kind === "ip" ? Object.keys(overrides) : []) {
      if (normalizeAddress(name) !== undefined) continue;
      const hint = 'with by = "ip", write { "203.0.113.9" = "5000/day" }';
      context.error(`"${name}" is not an address`, { key: ["overrides", name], hint });
    }
    return STAGES;
  },
});
