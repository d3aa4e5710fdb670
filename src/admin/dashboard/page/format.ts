import { inlineToml } from "../../../schema/inline-toml.ts";

const WHOLE = new Intl.NumberFormat("en");
const SHORT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "medium" });

export const NOTHING = "–";

export const whole = (value: number): string => WHOLE.format(value);
export const short = (value: number): string => SHORT.format(value);
export const clock = (at: number): string => CLOCK.format(at);
export const date = (at: number): string => DATE.format(at);

export function plural(count: number, noun: string): string {
  return `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
}

export function milliseconds(ms: number | null): string {
  if (ms === null) return NOTHING;
  return ms < 1000 ? `${short(ms)} ms` : `${short(ms / 1000)} s`;
}

export function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return `${whole(Math.round((count / 1024 ** power) * 10) / 10)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** In its largest whole unit, such as "3 hours". */
export function span(ms: number): string {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  if (seconds < 60) return plural(seconds, "second");
  if (seconds < 3600) return plural(Math.floor(seconds / 60), "minute");
  return seconds < 86_400 ? plural(Math.floor(seconds / 3600), "hour") : plural(Math.floor(seconds / 86_400), "day");
}

/** An option's value, as TOML would have it. */
export function toml(value: unknown): string {
  return typeof value === "string" && value.includes("\n") ? `'''\n${value}'''` : inlineToml(value);
}
