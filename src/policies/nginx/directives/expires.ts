/** `expires`: sets `Expires` and `Cache-Control`. */
import type { HeaderList } from "../../../http/headers.ts";
import type { Args, Definitions, Level } from "../program.ts";
import { quote, SnippetError } from "../syntax.ts";
import { DAY, parseSeconds } from "../units.ts";
import { SUCCESS } from "./response-headers.ts";

/** Writes the two headers. `now` is in whole seconds. */
type Expiry = (headers: HeaderList, now: number) => void;

function write(headers: HeaderList, at: number, maxAge: number): void {
  headers.replace("expires", "Expires", new Date(Math.max(0, at) * 1000).toUTCString());
  headers.replace("cache-control", "Cache-Control", maxAge < 0 ? "no-cache" : `max-age=${maxAge}`);
}

const KEYWORDS: ReadonlyMap<string, Expiry> = new Map<string, Expiry>([
  ["off", () => {}],
  ["epoch", (headers) => write(headers, 1, -1)],
  ["max", (headers) => write(headers, Date.UTC(2037, 11, 31, 23, 55, 55) / 1000, 3650 * DAY)],
]);

/** The next time that the local clock shows this time of day. */
function daily(timeOfDay: number): Expiry {
  return (headers, now) => {
    const next = new Date(now * 1000);
    if (new Date(next).setHours(0, 0, timeOfDay) <= next.getTime()) next.setDate(next.getDate() + 1);
    const at = next.setHours(0, 0, timeOfDay) / 1000;
    write(headers, at, at - now);
  };
}

function parseExpiry(text: string, modified: boolean): Expiry | undefined {
  if (!modified && KEYWORDS.has(text)) return KEYWORDS.get(text);
  const amount = parseSeconds(text.replace(/^[@+-]/, ""));
  if (amount === undefined) return undefined;
  if (text.startsWith("@")) return modified || amount > DAY ? undefined : daily(amount);
  const offset = text.startsWith("-") ? -amount : amount;
  return (headers, now) => {
    const changed = modified && offset !== 0 ? Date.parse(headers.get("last-modified") ?? "") : Number.NaN;
    const at = (Number.isNaN(changed) ? now : Math.floor(changed / 1000)) + offset;
    write(headers, at, offset < 0 ? -1 : at - now);
  };
}

function expires([first, second]: Args, { program: { symbols }, block }: Level): void {
  const hint = "write a time such as 30d, 1h30m, -1, @15h30m or modified +24h, or one of epoch, max and off";
  const [time, modified] = [second ?? first, second !== undefined];
  if (modified && first.text !== "modified")
    throw new SnippetError(`unexpected ${quote(first.text)}`, first.offset, hint);
  const fixed = parseExpiry(time.text, modified);
  if (!fixed && !time.text.includes("$"))
    throw new SnippetError(`${quote(time.text)} is not a time`, time.offset, hint);
  const value = symbols.template(time);
  block.expires = (run, { status, headers }) => {
    if (!SUCCESS.has(status)) return;
    const expiry = fixed ?? parseExpiry(value(run), modified);
    expiry?.(headers, Math.floor(run.exchange.services.clock.date() / 1000));
  };
}

export const EXPIRES: Definitions = { expires: { usage: "[modified] TIME", inside: "if", compile: expires } };
