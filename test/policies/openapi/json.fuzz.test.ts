import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseJson } from "../../../src/policies/openapi/json.ts";

const options = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 500 * Number(process.env.FUZZ_ROUNDS ?? 1) };

const text = fc.string({ unit: fc.constantFrom('"', ":", "\\", " ", "{", "}", "a"), maxLength: 3 });
const gap = fc.constantFrom("", " ", "\n\t");

/** JSON text, and whether one of its objects has a key twice. */
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    text.map((string) => [JSON.stringify(string), false]),
    fc
      .array(tie("value"), { maxLength: 3 })
      .map((items) => [`[${items.map(([json]) => json)}]`, items.some(([, twice]) => twice)]),
    fc
      .array(fc.tuple(text, gap, tie("value")), { maxLength: 4 })
      .map((entries) => [
        `{${entries.map(([key, space, [json]]) => `${JSON.stringify(key)}${space}:${json}`)}}`,
        new Set(entries.map(([key]) => key)).size < entries.length || entries.some(([, , [, twice]]) => twice),
      ]),
  ),
}));

test("a repeated key is found, and nothing else is taken for one", () => {
  const property = fc.property(value, ([json, twice]) => {
    let outcome;
    try {
      outcome = parseJson(json, "body");
    } catch (mismatch) {
      outcome = mismatch.text;
    }
    expect(outcome).toEqual(twice ? expect.stringMatching(/^body has the key .* twice$/) : JSON.parse(json));
  });
  fc.assert(property, options);
});
