import { NO_LIMIT } from "../../../src/policies/json-threat/scanner.ts";
import { TextScanner } from "../../../src/policies/json-threat/text.ts";

export const NO_LIMITS = {
  containerDepth: NO_LIMIT,
  arrayElementCount: NO_LIMIT,
  objectEntryCount: NO_LIMIT,
  objectEntryNameLength: NO_LIMIT,
  stringValueLength: NO_LIMIT,
  uniqueNames: false,
};

/** The reason for refusing `input`, or "ok". It is written in pieces whose sizes go round `sizes`. */
export function scan(input, limits = {}, { sizes = [Infinity], charset = "utf-8" } = {}) {
  const bytes = Buffer.from(input);
  const scanner = new TextScanner({ ...NO_LIMITS, ...limits }, charset);
  for (let offset = 0, turn = 0; offset < bytes.length; turn++) {
    const end = offset + sizes[turn % sizes.length];
    const violation = scanner.write(bytes.subarray(offset, end), end >= bytes.length);
    if (violation) return violation.reason;
    offset = end;
  }
  return "ok";
}
