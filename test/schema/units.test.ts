import { expect, test } from "bun:test";
import { parseDuration, parseRate, parseSize } from "../../src/schema/units.ts";

test.each([
  ["500ms", 500],
  [" 60 S ", 60_000],
  ["1.5 hours", 5_400_000],
  ["1h 30m", 5_400_000],
  ["0s", 0],
])("the duration %j is %d ms", (written, ms) => expect(parseDuration(written)).toBe(ms));

test.each([
  ["512KiB", 524_288],
  ["10 mb", 10_000_000],
  ["10m", 10_485_760],
  ["1.5 Gigabytes", 1.5e9],
  [4096, 4096],
  ["0", 0],
])("the size %j is %d bytes", (written, bytes) => expect(parseSize(written)).toBe(bytes));

test.each([
  ["10/s", 10, 1000],
  ["10 Per Minute", 10, 60_000],
  ["10r/m", 10, 60_000],
  ["5 / 10s", 5, 10_000],
  ["0.5/h", 0.5, 3_600_000],
])("the rate %j is %d in %d ms", (written, count, periodMs) => expect(parseRate(written)).toEqual({ count, periodMs }));

test.each([
  [60, parseDuration, 'write "60s"'],
  ["", parseDuration, "not a duration"],
  ["-5s", parseDuration, "not a duration"],
  ["1,5s", parseDuration, "not a duration"],
  ["5 fortnights", parseDuration, "not a duration"],
  ["9999d", parseDuration, "too long"],
  [-1, parseSize, "not a size"],
  ["1,000", parseSize, "not a size"],
  [0.5, parseSize, "less than one byte"],
  ["99999TiB", parseSize, "too large"],
  [10, parseRate, 'write "10/s"'],
  ["0/s", parseRate, "above zero"],
  ["1/0s", parseRate, "above zero"],
  ["2000000000/s", parseRate, "too high"],
  ["99999/99999d", parseRate, "too long a period"],
])("%j is refused with its fix", (written, parse, message) => expect(() => parse(written)).toThrow(message));
