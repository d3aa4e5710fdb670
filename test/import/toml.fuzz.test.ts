import { expect, test } from "bun:test";
import fc from "fast-check";
import { parse } from "toml";
import { formatTable } from "../../src/import/toml.ts";

const run = { numRuns: 1000 * Number(process.env.FUZZ_ROUNDS ?? 1), seed: Number(process.env.FUZZ_SEED ?? 1) };

test("any text comes back as the one value that it was", () => {
  const units = [
    "'",
    "'''",
    '"',
    '"""',
    "\\",
    "\n",
    "\r",
    "\t",
    "\0",
    "\x7f",
    "\x85",
    "\u2028",
    "#",
    "é",
    "😀",
    " ",
    "[x]",
    "a = 1",
  ];
  const text = fc.string({ unit: fc.constantFrom(...units) });
  const property = fc.property(text, text, text, (value, key, comment) => {
    const keys = { value, list: [value, key], table: { [`k${key}`]: value } };
    expect(parse(formatTable({ header: "[t]", keys, comment }))).toEqual({ t: keys });
  });
  fc.assert(property, run);
});
