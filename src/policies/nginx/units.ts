/** nginx's times, sizes and statuses, whose units are not those of a policy file. */
import { quote, SnippetError, type Word } from "./syntax.ts";

export const DAY = 86_400;
/** nginx's units, in the order in which they must be written. A bare number at the end is seconds. */
const TIME = /^(?=\d)(?:(\d+)y *)?(?:(\d+)M *)?(?:(\d+)w *)?(?:(\d+)d *)?(?:(\d+)h *)?(?:(\d+)m *)?(?:(\d+)s? *)?$/;
const UNITS = [365 * DAY, 30 * DAY, 7 * DAY, DAY, 3600, 60, 1];
/** An HTTP date has four digits for the year. */
const LONGEST = 1000 * 365 * DAY;

export function parseSeconds(text: string): number | undefined {
  const amounts = text.length > 64 ? null : TIME.exec(text);
  if (!amounts) return undefined;
  const total = UNITS.reduce((sum, unit, i) => sum + unit * Number(amounts[i + 1] ?? 0), 0);
  return total > LONGEST ? undefined : total;
}

export function milliseconds({ text, offset }: Word): number {
  const [, whole = text, fraction] = /^(|.{0,64}\D)(\d{1,12})ms$/.exec(text) ?? [];
  const seconds = fraction !== undefined && whole === "" ? 0 : parseSeconds(whole);
  if (seconds !== undefined) return seconds * 1000 + Number(fraction ?? 0);
  throw new SnippetError(`${quote(text)} is not a time`, offset, "write it like 500ms, 60s or 1h30m");
}

export function bytes({ text, offset }: Word): number {
  const [, amount, unit = ""] = /^(\d{1,15})([kmg]?)$/i.exec(text) ?? [];
  if (amount !== undefined) return Number(amount) * 1024 ** ["", "k", "m", "g"].indexOf(unit.toLowerCase());
  throw new SnippetError(`${quote(text)} is not a size`, offset, "write it like 512, 16k or 10m");
}

export function whole({ text, offset }: Word, least = 0, most = 1e9): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new SnippetError(`${quote(text)} is not a number from ${least} to ${most}`, offset);
}
