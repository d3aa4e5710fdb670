import { referencesIn } from "../config/decode/references.ts";
import { MASK } from "../config/diagnostics/secrets.ts";
import { HeaderList } from "../http/headers.ts";
import { shownValue } from "../offline/credentials.ts";

const SETTERS = [
  /(\bproxy_set_header\s+["']?([\w-]+)["']?\s+)("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|[^;\s]+)/g,
  /(["']([\w-]+):(?<=\bmore_set_input_headers\b[^;]{0,2000})\s*)([^"'\n]*)/g,
];
const NOTHING_SENT = new HeaderList();

/** Masks the credentials that a snippet writes out in the request headers that it sets. Variables and references stay. */
export function withoutCredentials(text: string): string {
  const mask = (whole: string, start: string, name: string, written: string): string => {
    const quote = /^["']/.exec(written)?.[0] ?? "";
    const value = quote ? written.slice(1, -1) : written;
    const literal = referencesIn(value)
      .reduce((rest, reference) => rest.replace(reference.includes(":-") ? "" : reference, ""), value)
      .replace(/\$\w+|\$\{\w+\}|^[a-z]+ |[\w-]+=(?=\$)/gi, "");
    const shown = shownValue(name, value, NOTHING_SENT);
    return /\w/.test(literal) && shown.includes(MASK) ? start + quote + shown + quote : whole;
  };
  return /_set_(?:input_)?header/.test(text)
    ? SETTERS.reduce((result, setter) => result.replace(setter, mask), text)
    : text;
}

/** For a file that a snippet may include. */
export function setsCredentials(bytes: Uint8Array | undefined): boolean {
  const text = Buffer.from(bytes ?? [])
    .toString("latin1")
    .replaceAll("\0", "");
  return withoutCredentials(text) !== text;
}
