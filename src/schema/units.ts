/** Parsers for quantities as operators write them. Each throws an Error whose message shows the fix. */

export interface Rate {
  readonly count: number;
  readonly periodMs: number;
}

const SECOND = 1000;
const DAY = 86_400 * SECOND;
/** Far above real use, and small enough for exact arithmetic in microseconds. */
const LONGEST_DURATION = 3650 * DAY;
/** A billion a second, in requests a millisecond. */
const HIGHEST_RATE = 1e6;

function unitTable(rows: readonly (readonly [number, string])[]): ReadonlyMap<string, number> {
  return new Map(rows.flatMap(([factor, names]) => names.split(" ").map((name) => [name, factor] as const)));
}

const TIME_UNITS = unitTable([
  [1, "ms msec msecs millis millisecond milliseconds"],
  [SECOND, "s sec secs second seconds"],
  [60 * SECOND, "m min mins minute minutes"],
  [3600 * SECOND, "h hr hrs hour hours"],
  [DAY, "d day days"],
]);

const SIZE_UNITS = unitTable([
  [1, "b byte bytes"],
  [1e3, "kb kilobyte kilobytes"],
  [1e6, "mb megabyte megabytes"],
  [1e9, "gb gigabyte gigabytes"],
  [1e12, "tb terabyte terabytes"],
  [2 ** 10, "k kib kibibyte kibibytes"],
  [2 ** 20, "m mib mebibyte mebibytes"],
  [2 ** 30, "g gib gibibyte gibibytes"],
  [2 ** 40, "t tib tebibyte tebibytes"],
]);

const NUMBER = String.raw`(\d+(?:\.\d+)?|\.\d+)`;
const BARE_NUMBER = new RegExp(`^${NUMBER}$`);
const DURATION_PART = new RegExp(String.raw`${NUMBER}\s*([a-z]+)\s*`, "y");
const SIZE = new RegExp(String.raw`^${NUMBER}\s*([a-z]*)$`);
const RATE = new RegExp(String.raw`^${NUMBER}\s*(?:r|reqs?|requests?)?\s*(?:/|per\s)\s*${NUMBER}?\s*([a-z]+)$`);

function tidy(value: string | number): string {
  return String(value).trim().toLowerCase().replace(/\s+/g, " ");
}

/** Milliseconds, from `"500ms"`, `"1.5 hours"` or `"1h30m"`. */
export function parseDuration(value: string | number): number {
  const text = tidy(value);
  if (BARE_NUMBER.test(text)) throw new Error(`a duration needs a unit: write "${text}s" or "${text}ms"`);
  let total = 0;
  DURATION_PART.lastIndex = 0;
  do {
    const [, amount, unit = ""] = DURATION_PART.exec(text) ?? [];
    const factor = TIME_UNITS.get(unit);
    if (factor === undefined) throw new Error(`"${value}" is not a duration: write it like "500ms", "60s" or "24h"`);
    total += Number(amount) * factor;
  } while (DURATION_PART.lastIndex < text.length);
  if (total > LONGEST_DURATION) throw new Error(`"${value}" is too long: the longest duration is "3650d"`);
  return total;
}

/** Bytes, from `"512KiB"`, `"10MB"` (powers of 1000), nginx's `"10m"` (powers of 1024) or a byte count. */
export function parseSize(value: string | number): number {
  const [, amount, unit] = SIZE.exec(tidy(value)) ?? [];
  const factor = unit === undefined ? undefined : SIZE_UNITS.get(unit || "b");
  if (factor === undefined) throw new Error(`"${value}" is not a size: write it like "512KiB", "10MB" or 4096`);
  const bytes = Number(amount) * factor;
  // Rounding a fraction of a byte down to 0 would turn a limit into "unlimited".
  if (bytes > 0 && bytes < 1) throw new Error(`"${value}" is less than one byte: add a unit, as in "${amount}MiB"`);
  if (bytes > Number.MAX_SAFE_INTEGER) throw new Error(`"${value}" is too large: the largest size is "8191TiB"`);
  return Math.round(bytes);
}

/** From `"10/s"`, `"10 per minute"`, `"5/10s"` or nginx's `"10r/m"`. */
export function parseRate(value: string | number): Rate {
  const text = tidy(value);
  if (BARE_NUMBER.test(text)) throw new Error(`a rate needs a period: write "${text}/s" or "${text}/m"`);
  const [, amount, periods = "1", unit = ""] = RATE.exec(text) ?? [];
  const factor = TIME_UNITS.get(unit);
  if (factor === undefined) throw new Error(`"${value}" is not a rate: write it like "10/s", "10/m" or "10/h"`);
  const rate = { count: Number(amount), periodMs: Number(periods) * factor };
  if (rate.count === 0 || rate.periodMs === 0) throw new Error("a rate must be above zero: remove it for no limit");
  if (rate.periodMs > LONGEST_DURATION) throw new Error(`"${value}" has too long a period: the longest is "3650d"`);
  if (rate.count / rate.periodMs > HIGHEST_RATE) throw new Error(`"${value}" is too high: remove it for no limit`);
  if (rate.periodMs / rate.count > LONGEST_DURATION) throw new Error(`"${value}" is under one request in ten years`);
  return rate;
}
