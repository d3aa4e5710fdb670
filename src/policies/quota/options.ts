import { isToken } from "../../http/headers.ts";
import type { Period } from "../../limits/quota/window.ts";
import { dictionary, type Options, parsed, quantity, table } from "../../schema/options.ts";

export interface Limit {
  readonly count: number;
  readonly period: Period;
}

export type By =
  { readonly kind: "consumer" | "ip" | "all" } | { readonly kind: "header" | "claim"; readonly name: string };

const SPELLINGS: Readonly<Record<Period, readonly string[]>> = {
  second: ["s", "sec", "second"],
  minute: ["m", "min", "minute"],
  hour: ["h", "hr", "hour"],
  day: ["d", "day"],
  month: ["month"],
};
const PERIODS = Object.keys(SPELLINGS) as Period[];

/** The largest integer of a structured header field (RFC 9651 §3.3.1). */
const HIGHEST_COUNT = 999_999_999_999_999;

export function parseLimit(written: string | number): Limit {
  const text = String(written).trim().toLowerCase();
  if (/^\d+$/.test(text)) throw new Error(`a quota needs a period: write "${text}/day" or "${text}/month"`);
  const [, count, unit = ""] = /^(\d+)\s*(?:\/|\sper\s)\s*([a-z]+)$/.exec(text) ?? [];
  const period = PERIODS.find((each) => SPELLINGS[each].includes(unit));
  if (period === undefined) {
    throw new Error(
      `"${written}" is not a quota: write a whole number for each s, m, h, day or month, as in "1000/day"`,
    );
  }
  if (Number(count) > HIGHEST_COUNT) throw new Error(`"${written}" is too high: the count has at most 15 digits`);
  return { count: Number(count), period };
}

function parseBy(text: string): By {
  if (text === "consumer" || text === "ip" || text === "all") return { kind: text };
  const [, kind, name = ""] = /^(header|claim):\s*(\S.*?)\s*$/.exec(text) ?? [];
  if (kind === "claim") return { kind, name };
  if (kind === "header" && isToken(name)) return { kind, name: name.toLowerCase() };
  throw new Error(
    `"${text}" is not a way to tell clients apart: write "consumer", "ip", "header:NAME", "claim:NAME" or "all"`,
  );
}

/** Another period starts the counts again, which may let more through. */
function isLooser(before: Limit, after: Limit): boolean | undefined {
  return before.period === after.period ? after.count > before.count : undefined;
}

/** Whether an override that comes or goes is looser depends on `limit`, which is not known here. */
function hasLooser(before: Record<string, Limit>, after: Record<string, Limit>): boolean | undefined {
  const names = new Set([...Object.keys(before), ...Object.keys(after)]);
  const verdicts = [...names].map((name) => {
    const [old, now] = [before[name], after[name]];
    return old && now && isLooser(old, now);
  });
  return verdicts.includes(true) || (verdicts.includes(undefined) ? undefined : false);
}

export const schema = table(
  {
    limit: quantity("quota", parseLimit, {
      description: 'How many requests a client gets in each `s`, `m`, `h`, `day` or `month`, as in `"1000/day"`.',
      weaker: isLooser,
    }),
    by: parsed("string", parseBy, {
      default: "consumer",
      description:
        'What tells clients apart: `"consumer"`, `"ip"`, `"header:NAME"` or `"claim:NAME"`. A request without that value counts under its address. With `"all"`, every client shares one count.',
    }),
    overrides: dictionary(quantity("quota", parseLimit, {}), {
      default: {},
      description: 'Other limits for some values of `by`, as in `{ partner = "100000/day" }`.',
      weaker: hasLooser,
    }),
  },
  { description: "Gives each consumer so many requests in a fixed window, across all the APIs that the table covers." },
);

export type QuotaOptions = Options<typeof schema>;
