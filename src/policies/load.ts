import { NO_SLOT, type Pace, retryAfterSeconds } from "../limits/store.ts";
import { waitForTurn } from "../limits/turn.ts";
import type { Exchange } from "../policy/exchange.ts";
import { customBody, Fault, type FaultExtras } from "../policy/fault.ts";
import { definePolicy, type LoadContext, type Verdict } from "../policy/policy.ts";
import { duration, integer, type Options, optional, rate, table, text } from "../schema/options.ts";
import type { Rate } from "../schema/units.ts";

const schema = table(
  {
    rate: optional(
      rate({
        description: 'The most that the upstream gets from all clients together. `"10/s"` is one request every 100 ms.',
        weaker: "higher",
      }),
    ),
    max_delay: duration({
      default: "500ms",
      description:
        'The longest that a request waits for its turn; one that would wait longer is refused. With `"0s"` nothing waits, and the rate\'s whole count may pass at once.',
      weaker: "never",
    }),
    max_in_flight: optional(
      integer({
        minimum: 1,
        description:
          "The most requests that the upstream has in progress from all clients together. One more is refused.",
        weaker: "higher",
      }),
    ),
    status: integer({
      default: 429,
      minimum: 200,
      maximum: 599,
      description: "The status of a refusal.",
      weaker: "never",
    }),
    response: optional(
      text({
        description: "The body of a refusal, sent as JSON if it is JSON. With a 3xx `status`, the URL to redirect to.",
        weaker: "never",
      }),
    ),
  },
  { description: "Protects the upstream from overload: one queue for all clients of an API." },
);

type LoadOptions = Options<typeof schema>;

/** `[load]`: gives each request a turn, makes it wait for that, and refuses it if the turn is too far off or the upstream is full. */
export const load = definePolicy({
  key: "load",
  schema,
  refuses: true,
  build(options, context) {
    const { rate, max_in_flight: slots } = options;
    if (rate === undefined && slots === undefined) {
      context.error("[load] needs rate or max_in_flight", { hint: 'add rate = "100/s" or max_in_flight = 50' });
    } else if (rate === undefined && context.isSet("max_delay")) {
      const hint = "add rate, or remove max_delay: past max_in_flight, a request is refused at once";
      context.warn("max_delay has no effect without rate", { key: "max_delay", hint });
    }
    const pace = rate && paceOf(rate, options.max_delay);
    const waits = options.max_delay > 0 && !context.dryRun;
    const { headers = [], body } = shapeOfRefusal(options, context);

    function overloaded(retryAfter: string): Fault {
      return new Fault("Overloaded", options.status, "This API is getting more requests than it can take", {
        headers: [...headers, ["Retry-After", retryAfter]],
        body,
      });
    }

    const full = overloaded("1");

    function keepSlot(exchange: Exchange, ticket: number): Verdict {
      if (ticket === NO_SLOT) return full;
      let held = true;
      const release = (): void => {
        if (held) exchange.services.limits.release(ticket);
        held = false;
      };
      // A slow client may take long over a reply that the upstream has finished.
      exchange.afterUpstream = release;
      exchange.onEnd(release);
      return undefined;
    }

    function takeSlot(exchange: Exchange): Verdict | Promise<Verdict> {
      if (slots === undefined) return undefined;
      const ticket = exchange.services.limits.occupy("load", exchange.api.key, slots);
      return typeof ticket === "number" ? keepSlot(exchange, ticket) : ticket.then((late) => keepSlot(exchange, late));
    }

    function conclude(exchange: Exchange, turn: number): Verdict | Promise<Verdict> {
      if (turn < 0) return overloaded(retryAfterSeconds(turn));
      if (!waits || turn === 0) return takeSlot(exchange);
      return waitForTurn(exchange, turn).then((reached) => (reached ? takeSlot(exchange) : full));
    }

    return {
      inspect(exchange) {
        const turn = pace === undefined ? 0 : exchange.services.limits.reserve(exchange.api.key, pace);
        return typeof turn === "number" ? conclude(exchange, turn) : turn.then((late) => conclude(exchange, late));
      },
    };
  },
});

function paceOf(rate: Rate, maxDelay: number): Pace {
  const intervalMs = rate.periodMs / rate.count;
  return { intervalMs, burst: maxDelay > 0 ? maxDelay / intervalMs : Math.max(0, rate.count - 1) };
}

function shapeOfRefusal({ status, response }: LoadOptions, context: LoadContext): FaultExtras {
  if (status < 300 || status > 399) return { body: response === undefined ? undefined : customBody(response) };
  const location = response?.trim() ?? "";
  const isUrl = /^https?:\/\//i.test(location) ? URL.canParse(location) : location.startsWith("/");
  if (!isUrl || /[\0- \x7f]/.test(location) || !location.isWellFormed()) {
    context.error(`status ${status} is a redirect, so response must be the URL to redirect to`, {
      key: response === undefined ? "status" : "response",
      hint: 'write it like response = "https://cdn.example.com/busy.html" or "/busy.html"',
    });
    return {};
  }
  return {
    headers: [
      ["Location", location.replace(/[^\0-\x7f]+/g, encodeURIComponent)],
      // An overload passes, but a browser would remember a 301 or a 308 for good.
      ["Cache-Control", "no-store"],
    ],
    body: customBody(""),
  };
}
