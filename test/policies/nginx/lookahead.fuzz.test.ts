import { expect, test } from "bun:test";
import fc from "fast-check";
import { Pattern } from "../../../src/policies/nginx/pattern.ts";
import { SnippetError } from "../../../src/policies/nginx/syntax.ts";
import { settings } from "./harness.ts";

const joined = (pieces, maxLength) =>
  fc.array(fc.constantFrom(...pieces), { maxLength, size: "max" }).map((all) => all.join(""));

test("a regex with leading lookaheads is refused, or matches as a backtracking engine does", () => {
  const inner = joined(["a", "b", "/", "|", "(a)", ".*", "$", "[)b]", "\\)"], 3);
  const look = fc.tuple(fc.constantFrom("!", "="), inner).map(([kind, text]) => `(?${kind}${text})`);
  const regex = fc
    .tuple(
      joined(["/", "a", "(", "(?:", "\\."], 2),
      fc.array(look, { minLength: 1, maxLength: 2 }),
      joined([..."ab/|))?", "(.*)", "$"], 4),
    )
    .map(([start, looks, rest]) => `^${start}${looks.join("")}${rest}`);
  let compared = 0;
  const property = fc.property(regex, fc.array(joined([..."ab/.)"], 4), { minLength: 8 }), (text, subjects) => {
    let [ours, theirs] = [];
    try {
      [theirs, ours] = [new RegExp(text), new Pattern({ text, offset: 0 }, false)];
    } catch (error) {
      if (error instanceof SnippetError || error instanceof SyntaxError) return;
      throw error;
    }
    compared++;
    const captures = (groups) => groups && [...groups].map((group) => group ?? "");
    for (const subject of subjects) {
      expect(captures(ours.test(subject) ? ours.groups(subject) : null)).toEqual(captures(theirs.exec(subject)));
    }
  });
  fc.assert(property, settings(2000));
  expect(compared).toBeGreaterThan(200);
});
