/** `limit_req` and `limit_conn`, on the gateway's own counters. */
import { NO_SLOT, retryAfterSeconds } from "../../../limits/store.ts";
import { waitForTurn } from "../../../limits/turn.ts";
import { Fault } from "../../../policy/fault.ts";
import type { Verdict } from "../../../policy/policy.ts";
import {
  type Args,
  type Definition,
  type Definitions,
  isOn,
  type Level,
  type Limit,
  type Settings,
  type Zone,
} from "../program.ts";
import type { Phase, Run } from "../run.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { whole } from "../units.ts";

/** The words of the form `name=value`, and bare ones with an empty value. */
function parameters(words: readonly Word[], known: readonly string[]): Map<string, Word> {
  return new Map(
    words.map(({ text, offset, startsLine }) => {
      const name = known.find((one) => (one.endsWith("=") ? text.startsWith(one) : text === one));
      if (name === undefined)
        throw new SnippetError(`unexpected ${quote(text)}`, offset, `this directive takes ${known.join(", ")}`);
      return [name, { text: text.slice(name.length), offset, startsLine }];
    }),
  );
}

function required(found: ReadonlyMap<string, Word>, parameter: string, { name }: Directive): Word {
  const word = found.get(parameter);
  if (word?.text) return word;
  throw new SnippetError(`${quote(name.text)} needs ${parameter}`, name.offset);
}

function intervalOf({ text, offset }: Word): number {
  const [, count, unit] = /^([1-9]\d{0,8})(?:r\/([sm]))?$/.exec(text) ?? [];
  if (count) return (unit === "m" ? 60_000 : 1000) / Number(count);
  throw new SnippetError(`${quote(text)} is not a rate`, offset, "write it like rate=10r/s or rate=30r/m");
}

function declareZone([key, ...rest]: Args, { program: { zones, symbols } }: Level, directive: Directive): void {
  const paced = directive.name.text === "limit_req_zone";
  const found = parameters(rest, paced ? ["zone=", "rate=", "sync"] : ["zone="]);
  const zone = required(found, "zone=", directive);
  const [name = ""] = zone.text.split(":");
  const intervalMs = paced ? intervalOf(required(found, "rate=", directive)) : undefined;
  // Equal declarations, as in a file that several snippets include, are one zone. Others only share a name.
  const id = `nginx ${name} ${key.text} ${intervalMs ?? ""}`;
  if ((zones.get(name)?.id ?? id) !== id) {
    throw new SnippetError(`the zone ${quote(name)} is already declared otherwise`, zone.offset, "rename one of them");
  }
  zones.set(name, { id, name, intervalMs, key: symbols.deferred(() => symbols.template(key)) });
}

function zoneNamed({ text, offset }: Word, paced: boolean, { program }: Level): Zone {
  const zone = program.zones.get(text);
  if (zone && (zone.intervalMs !== undefined) === paced) return zone;
  const line = paced
    ? `limit_req_zone $binary_remote_addr zone=NAME:10m rate=10r/s;`
    : "limit_conn_zone $binary_remote_addr zone=NAME:10m;";
  throw new SnippetError(
    `there is no such zone as ${quote(text)}`,
    offset,
    `declare it in this or an outer snippet: ${line}`,
  );
}

function add(limits: Limit[] | undefined, limit: Limit, { name }: Directive): Limit[] {
  if (!limits?.some(({ zone }) => zone.id === limit.zone.id)) return [...(limits ?? []), limit];
  throw new SnippetError(`the zone ${quote(limit.zone.name)} is given twice`, name.offset, "remove one");
}

function limitReq(args: Args, level: Level, directive: Directive): void {
  const found = parameters(args, ["zone=", "burst=", "delay=", "nodelay"]);
  const zone = zoneNamed(required(found, "zone=", directive), true, level);
  const [burst = 0, delay = 0] = [found.get("burst="), found.get("delay=")].map((word) => word && whole(word));
  const intervalMs = zone.intervalMs as number;
  const graceMs = found.has("nodelay") ? Number.POSITIVE_INFINITY : delay * intervalMs;
  level.settings.rates = add(level.settings.rates, { zone, pace: { intervalMs, burst }, slots: 0, graceMs }, directive);
}

function limitConn([name, count]: Args, level: Level, directive: Directive): void {
  const limit = {
    zone: zoneNamed(name, false, level),
    pace: undefined,
    slots: whole(count as Word, 1, 65_535),
    graceMs: 0,
  };
  level.settings.slots = add(level.settings.slots, limit, directive);
}

const status = (key: "rateStatus" | "slotStatus"): Definition => ({
  usage: "STATUS",
  compile([word], { settings }) {
    settings[key] = whole(word, 400, 599);
  },
});

const dryRun = (key: "rateDryRun" | "slotDryRun"): Definition => ({
  usage: "on|off",
  guards: true,
  compile(_, level, { name }) {
    level.settings[key] = isOn(level, name.text);
  },
});

const ZONE = { repeats: true, guards: true, declares: true, compile: declareZone };

export const LIMITS: Definitions = {
  limit_req_zone: { usage: "KEY zone=NAME:SIZE rate=RATE [sync]", ...ZONE },
  limit_req: { usage: "zone=NAME [burst=N] [nodelay|delay=N]", repeats: true, guards: true, compile: limitReq },
  limit_req_status: status("rateStatus"),
  limit_req_dry_run: dryRun("rateDryRun"),
  limit_conn_zone: { usage: "KEY zone=NAME:SIZE", ...ZONE },
  limit_conn: { usage: "ZONE NUMBER", repeats: true, guards: true, compile: limitConn },
  limit_conn_status: status("slotStatus"),
  limit_conn_dry_run: dryRun("slotDryRun"),
};

function refusal(result: number, { name }: Zone, status: number): Fault {
  const extras = { detail: `the zone "${name}" is at its limit`, hangsUp: status === 444 };
  if (result === NO_SLOT) return new Fault("ConnectionsExceeded", status, "Too many requests are in progress", extras);
  const headers = [["Retry-After", retryAfterSeconds(result)]] as const;
  return new Fault("RateExceeded", status, "Requests are coming too fast", { ...extras, headers });
}

function limitPhase(
  { zone, pace, slots }: Limit,
  status: number,
  admitted: (run: Run, result: number) => void,
  tolerant: boolean,
): Phase {
  function conclude(run: Run, result: number): Verdict {
    if (result >= 0) admitted(run, result);
    else if (tolerant) run.exchange.tolerate(refusal(result, zone, status), "dry_run");
    else return refusal(result, zone, status);
    return undefined;
  }
  return (run) => {
    // As in nginx, an empty key is not counted, and a request is counted once whatever subrequests it leads to.
    const key = run.counted.includes(zone.id) ? "" : zone.key.read(run);
    if (key === "") return undefined;
    run.counted = [...run.counted, zone.id];
    const { limits } = run.exchange.services;
    const result = pace ? limits.pace(zone.id, key, pace) : limits.occupy(zone.id, key, slots);
    return typeof result === "number" ? conclude(run, result) : result.then((late) => conclude(run, late));
  };
}

function holdSlot({ exchange }: Run, ticket: number): void {
  exchange.onEnd(() => exchange.services.limits.release(ticket));
}

function waitOutDelay({ exchange, delayMs }: Run): Promise<undefined> | undefined {
  return delayMs > 0 ? waitForTurn(exchange, delayMs).then(() => undefined) : undefined;
}

/** Each rate, then the longest of their delays, then each limit of requests in progress. */
export function limitPhases(settings: Settings, isDryRun: boolean): Phase[] {
  const {
    rates = [],
    slots = [],
    rateStatus = 503,
    slotStatus = 503,
    rateDryRun = false,
    slotDryRun = false,
  } = settings;
  const delay = (limit: Limit) => (run: Run, turnMs: number) => {
    run.delayMs = Math.max(run.delayMs, turnMs - limit.graceMs);
  };
  return [
    ...rates.map((limit) => limitPhase(limit, rateStatus, delay(limit), rateDryRun)),
    ...(rates.length > 0 && !rateDryRun && !isDryRun ? [waitOutDelay] : []),
    ...slots.map((limit) => limitPhase(limit, slotStatus, holdSlot, slotDryRun)),
  ];
}
