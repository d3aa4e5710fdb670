/** What a browser takes from a `Set-Cookie` line. */
export interface SetCookie {
  readonly name: string;
  readonly value: string;
  /** In lower case, without a leading dot. Undefined for the reply's own host only. */
  readonly domain: string | undefined;
  /** Undefined for the folder of the request's path. */
  readonly path: string | undefined;
  readonly secure: boolean;
  /** Milliseconds since 1970; Infinity if the line names no end. */
  readonly expiresAt: number;
}

function splitPair(text: string): [string, string] {
  const equals = text.indexOf("=");
  return equals < 0 ? [text.trim(), ""] : [text.slice(0, equals).trim(), text.slice(equals + 1).trim()];
}

const DATE_DELIMITERS = /[\t\x20-\x2f\x3b-\x40\x5b-\x60\x7b-\x7e]+/;
const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
/** Each word of a date is the first of these that it fits and that is still missing: time, day, month, year. */
const DATE_PARTS = [
  /^(\d\d?):(\d\d?):(\d\d?)(?!\d)/,
  /^\d\d?(?!\d)/,
  new RegExp(`^(?:${MONTHS.join("|")})`, "i"),
  /^\d{2,4}(?!\d)/,
];

/** RFC 6265 §5.1.1: always in UTC, whatever zone it names. Undefined if a browser would ignore it. */
export function parseCookieDate(text: string): number | undefined {
  const found: (RegExpExecArray | null)[] = [];
  for (const word of text.split(DATE_DELIMITERS)) {
    const part = DATE_PARTS.findIndex((pattern, i) => !found[i] && pattern.test(word));
    if (part !== -1) found[part] = (DATE_PARTS[part] as RegExp).exec(word);
  }
  const [time, dayWord, monthWord, yearWord] = found;
  if (!time || !dayWord || !monthWord || !yearWord) return undefined;
  const [hour = 0, minute = 0, second = 0] = time.slice(1).map(Number);
  const day = Number(dayWord[0]);
  const written = Number(yearWord[0]);
  const year = written > 99 ? written : written + (written < 70 ? 2000 : 1900);
  const date = Date.UTC(year, MONTHS.indexOf(monthWord[0].toLowerCase()), day, hour, minute, second);
  const exists = year >= 1601 && hour < 24 && minute < 60 && second < 60 && new Date(date).getUTCDate() === day;
  return exists ? date : undefined;
}

function parseMaxAge(text: string, now: number): number | undefined {
  return /^-?\d+$/.test(text) ? now + Number(text) * 1000 : undefined;
}

/** RFC 6265 §5.2. Nothing is decoded, since a browser sends the value back as it came. */
export function parseSetCookie(line: string, now: number): SetCookie {
  const [[name, value] = ["", ""], ...rest] = line.split(";").map(splitPair);
  const attributes = new Map(rest.map(([key, setting]) => [key.toLowerCase(), setting]));
  // One that cannot be read is ignored, and leaves an earlier one in force.
  const last = (attribute: string, parse: (text: string, now: number) => number | undefined): number | undefined =>
    rest.flatMap(([key, text]) => (key.toLowerCase() === attribute ? (parse(text, now) ?? []) : [])).at(-1);
  const path = attributes.get("path");
  return {
    name,
    value,
    domain: attributes.get("domain")?.replace(/^\./, "").toLowerCase() || undefined,
    path: path?.startsWith("/") ? path : undefined,
    secure: attributes.has("secure"),
    expiresAt: last("max-age", parseMaxAge) ?? last("expires", parseCookieDate) ?? Number.POSITIVE_INFINITY,
  };
}
