/** The settings that the command line can give in place of `[gateway]`'s. Parsers throw an Error that shows the fix. */
import type { ListenAddress } from "../../net/listen.ts";
import { parseListen } from "../../net/listen.ts";

const MAX_WORKERS = 256;

/** As typed. */
export interface Overrides {
  readonly listen?: string | readonly string[] | undefined;
  readonly admin?: string | undefined;
  readonly workers?: string | number | undefined;
}

export function parseAdmin(written: string | number): ListenAddress | "off" {
  return String(written).trim().toLowerCase() === "off" ? "off" : parseListen(written);
}

export function parseWorkers(written: string | number): number | "auto" {
  const text = String(written).trim().toLowerCase();
  if (text === "auto") return text;
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_WORKERS) return Number(text);
  throw new Error(`"${written}" is not a number of workers: write 1 to ${MAX_WORKERS}, or "auto"`);
}
