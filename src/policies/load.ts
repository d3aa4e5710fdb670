import { DelayQueue } from "../limits/delay-queue.ts";
import { type Pace, retryAfterSeconds } from "../limits/store.ts";
import type { Exchange } from "../policy/exchange.ts";
import { customBody, Fault, type FaultExtras } from "../policy/fault.ts";
import { definePolicy, type LoadContext, type Verdict } from "../policy/policy.ts";
import type { Clock } from "../runtime/clock.ts";
import { duration, integer, type Options, optional, rate, table, text } from "../schema/options.ts";

const schema = table(
  {
    rate: rate({
      description: 'The most that the upstream gets from all clients together. `"10/s"` is one request every 100 ms.',
    }),
    max_delay: duration({
      default: "500ms",
      description:
        'The longest that a request waits for its turn; one that would wait longer is refused. With `"0s"` nothing waits, and the rate\'s whole count may pass at once.',
    }),
    status: integer({ default: 429, minimum: 200, maximum: 599, description: "The status of a refusal." }),
    response: optional(
      text({
        description: "The body of a refusal, sent as JSON if it is JSON. With a 3xx `status`, the URL to redirect to.",
      }),
    ),
  },
  { description: "Protects the upstream from overload: one queue for all clients of an API." },
);

type LoadOptions = Options<typeof schema>;

/** One for all APIs. A worker has one clock, but `sluice test` gives each case its own. */
const queues = new WeakMap<Clock, DelayQueue>();

function queueOn(clock: Clock): DelayQueue {
  return queues.getOrInsertComputed(clock, () => new DelayQueue(clock));
}

/** `[load]`: gives each request a turn, makes it wait for that, and refuses it if the turn is too far off. */
export const load = definePolicy({
  key: "load",
  schema,
  refuses: true,
  build(options, context) {
    const pace = paceOf(options);
    const waits = options.max_delay > 0 && !context.dryRun;
    const { headers = [], body } = shapeOfRefusal(options, context);

    function overloaded(retryAfter: string): Fault {
      return new Fault("Overloaded", options.status, "This API is getting more requests than it can take", {
        headers: [...headers, ["Retry-After", retryAfter]],
        body,
      });
    }

    function wait(exchange: Exchange, ms: number): Promise<Verdict> {
      const { clock, observer } = exchange.services;
      const queue = queueOn(clock);
      observer.queued(exchange.api, 1);
      return new Promise((resolve) => {
        const leave = (verdict?: Verdict): void => {
          observer.queued(exchange.api, -1);
          resolve(verdict);
        };
        const waiter = queue.add(ms, leave);
        exchange.onEnd(() => {
          if (queue.cancel(waiter)) leave(overloaded("1"));
        });
      });
    }

    function conclude(exchange: Exchange, turn: number): Verdict | Promise<Verdict> {
      if (turn < 0) return overloaded(retryAfterSeconds(turn));
      return waits && turn > 0 ? wait(exchange, turn) : undefined;
    }

    return {
      inspect(exchange) {
        const turn = exchange.services.limits.reserve(exchange.api.key, pace);
        return typeof turn === "number" ? conclude(exchange, turn) : turn.then((late) => conclude(exchange, late));
      },
    };
  },
});

function paceOf({ rate, max_delay }: LoadOptions): Pace {
  const intervalMs = rate.periodMs / rate.count;
  return { intervalMs, burst: max_delay > 0 ? max_delay / intervalMs : Math.max(0, rate.count - 1) };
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
