import { expect, test } from "bun:test";
import { fullFormats } from "ajv-formats/dist/formats.js";
import fc from "fast-check";
import { FORMATS } from "../../../src/policies/openapi/formats.ts";

test("an email address is whatever ajv-formats takes for one", () => {
  const part = fc.array(fc.constantFrom(..."aaaaZZ99..-_+@ \n"), { maxLength: 4 }).map((letters) => letters.join(""));
  let valid = 0;
  const property = fc.property(part, part, part, (local, host, top) => {
    const text = `${local}@${host}.${top}`;
    valid += Number(FORMATS.email(text));
    return [text, `${local}@${host}`].every((each) => FORMATS.email(each) === fullFormats.email.test(each));
  });
  fc.assert(property, {
    seed: Number(process.env.FUZZ_SEED ?? 1),
    numRuns: 10_000 * Number(process.env.FUZZ_ROUNDS ?? 1),
  });
  expect(valid).toBeGreaterThan(100);
});
