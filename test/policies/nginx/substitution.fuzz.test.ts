import { expect, test } from "bun:test";
import fc from "fast-check";
import { Substitution } from "../../../src/policies/nginx/substitution.ts";
import { settings } from "./harness.ts";

const text = (minLength, maxLength) =>
  fc.array(fc.constantFrom(..."aaAb\xc9\xe9"), { minLength, maxLength, size: "max" }).map((all) => all.join(""));
const lower = (bytes) => bytes.replaceAll("A", "a");
const push = (filter, piece, sequel) =>
  Buffer.concat([...filter.push(Buffer.from(piece, "latin1"), sequel)]).toString("latin1");

/** The rule itself, one byte at a time over the whole text. */
function replaced(whole, pairs, once) {
  let [result, left] = ["", pairs];
  for (let at = 0; at < whole.length; ) {
    const pair = left.find(([sought]) => lower(whole).startsWith(lower(sought), at));
    result += pair?.[1] ?? whole[at];
    at += pair?.[0].length ?? 1;
    if (once) left = left.filter((other) => other !== pair);
  }
  return result;
}

test("the result does not depend on where the stream is cut", () => {
  const pairs = fc.array(fc.tuple(text(1, 4), text(0, 3)), { minLength: 1, maxLength: 4 });
  const property = fc.property(fc.array(text(0, 8)), pairs, fc.boolean(), (pieces, rules, once) => {
    const filter = new Substitution(rules, once);
    const streamed = pieces.map((piece) => push(filter, piece, "pause")).join("") + push(filter, "", "end");
    expect(streamed).toBe(replaced(pieces.join(""), rules, once));
  });
  fc.assert(property, settings(3000));
});

test("only the possible start of a match is held back", () => {
  const filter = new Substitution([["</head>", "!"]], false);
  const pieces = ["data: 1\n\n", "a</he", "x", "</HEAD", ">"];
  expect(pieces.map((piece) => push(filter, piece, "pause"))).toEqual(["data: 1\n\n", "a", "</hex", "", "!"]);
});

test("many long replacements are made a piece at a time", () => {
  const filter = new Substitution([["a", "b".repeat(50_000)]], false);
  const pieces = filter.push(Buffer.alloc(1_000_000, "a"), "end").take(3).toArray();
  expect(pieces.map(({ length }) => length)).toEqual([100_000, 100_000, 100_000]);
});
