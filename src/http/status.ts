import { STATUS_CODES } from "node:http";

/** A status's standard reason phrase, or "" if it has none. */
export function reasonOf(status: number): string {
  return STATUS_CODES[status] ?? "";
}
