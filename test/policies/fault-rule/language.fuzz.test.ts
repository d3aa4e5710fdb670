import { expect, test } from "bun:test";
import fc from "fast-check";
import { isFieldValue, toByteString } from "../../../src/http/headers.ts";
import { ExpressionError, parseCondition } from "../../../src/policies/fault-rule/condition.ts";
import { compileCondition } from "../../../src/policies/fault-rule/evaluate.ts";
import { wildcardMatcher } from "../../../src/policies/fault-rule/patterns.ts";
import {
  bodySyntax,
  compileTemplate,
  headerSyntax,
  literalTemplate,
  parseTemplate,
} from "../../../src/policies/fault-rule/template.ts";

const run = { numRuns: 1000 * Number(process.env.FUZZ_ROUNDS ?? 1), seed: Number(process.env.FUZZ_SEED ?? 1) };

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 12 });
const evaluate = (text, values = {}) => compileCondition(parseCondition(text), (name) => () => values[name] ?? null)();
const render = (source, syntax, value) => compileTemplate(parseTemplate(source), syntax, () => () => value)();

test("any text is a condition or a mistake with a position", () => {
  const words = [
    "a",
    " ",
    "(",
    ")",
    "=",
    "!",
    "~",
    "/",
    '"',
    "'",
    "\\",
    "1",
    " and ",
    " or ",
    "jsonattack.",
    ".failed",
    '"("',
    "é",
  ];
  const property = fc.property(textOf(...words), (text) => {
    let outcome;
    try {
      outcome = evaluate(text, { a: "1" });
    } catch (error) {
      outcome = error instanceof ExpressionError && error.offset <= text.length ? false : error;
    }
    expect(outcome).toBeBoolean();
  });
  fc.assert(property, run);
});

test("and, or, not and parentheses group as JavaScript's do", () => {
  const { expression } = fc.letrec((tie) => ({
    expression: fc.oneof(
      { maxDepth: 5 },
      fc.constantFrom("true", "false"),
      tie("expression").map((inner) => `(${inner})`),
      tie("expression").map((inner) => `! ${inner}`),
      fc.tuple(tie("expression"), fc.constantFrom("&&", "||"), tie("expression")).map((parts) => parts.join(" ")),
    ),
  }));
  const property = fc.property(expression, (text) => {
    const inWords = text.replaceAll("&&", "and").replaceAll("||", "OR").replaceAll("!", "not");
    expect([evaluate(text), evaluate(inWords)]).toEqual(Array(2).fill(new Function(`return ${text}`)()));
  });
  fc.assert(property, run);
});

test("Matches agrees with a regular expression", () => {
  const property = fc.property(textOf("a", "b", "*", "*"), textOf("a", "b"), (pattern, text) => {
    expect(wildcardMatcher(pattern)(text)).toBe(new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(text));
  });
  fc.assert(property, run);
});

test("no value can break out of JSON, markup or a header", () => {
  const property = fc.property(
    textOf('"', "\\", "<", "\r", "\n", "\0", "\x7f", "\ud800", "😀", "u", "${v}", "/"),
    (value) => {
      const json = render('{"a":"x${v}","b":${v}}', bodySyntax("application/json"), value);
      expect(JSON.parse(json)).toEqual({ a: `x${value.toWellFormed()}`, b: value });
      expect(Object.keys(Bun.XML.parse(render('<a b="${v}">${v}</a>', bodySyntax("text/xml"), value)))).toEqual(["a"]);
      for (const key of ["x-why", "location", "set-cookie"]) {
        expect(isFieldValue(toByteString(render("${v}?${v}", headerSyntax(key), value)))).toBe(true);
      }
    },
  );
  fc.assert(property, run);
});

test("literal text renders as itself", () => {
  const text = textOf("$", "{", "}", "a");
  const property = fc.property(text, text, (before, after) => {
    const source = `${literalTemplate(before, true)}\${v}${literalTemplate(after, false)}`;
    expect(render(source, bodySyntax("text/plain"), "V")).toBe(`${before}V${after}`);
  });
  fc.assert(property, run);
});
