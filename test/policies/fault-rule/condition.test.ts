import { describe, expect, test } from "bun:test";
import { parseCondition } from "../../../src/policies/fault-rule/condition.ts";
import { compileCondition } from "../../../src/policies/fault-rule/evaluate.ts";

const VALUES = {
  "fault.name": "SourceUnavailable",
  "fault.status": 500,
  "jsonattack.failed": true,
  "jsonattack.JTP-SecureRequest.failed": true,
  "jsonattack.Size and depth v1.2.failed": true,
  "request.header.x-count": "10",
  "request.header.x@y": "odd",
  path: "/a/b/c",
  quote: 'say "hi"',
  star: "a*b",
};

const compile = (text) => compileCondition(parseCondition(text), (name) => (values) => values[name] ?? null);

describe.each([
  [
    true,
    [
      'fault.name Matches "SourceUnavailable"',
      "jsonattack.JTP-SecureRequest.failed = true",
      "(jsonattack.JTP-SecureRequest.failed = true) ",
      "jsonattack.Size and depth v1.2.failed = true and jsonattack.failed",
      "jsonattack.failed and jsonattack.JTP-SecureRequest.failed",
      "'request.header.x@y' == \"odd\"",
      "fault.name='SourceUnavailable'",
      'fault.name Is "SourceUnavailable" AND fault.name isNot "x"',
      'fault.name := "sourceunavailable"',
      'fault.name =| "Source"',
      'jsonattack.failed = "TRUE"',
      'fault.status = "500" && fault.status >= 500L && fault.status <= 500.0',
      "request.header.x-count > 9",
      'request.header.x-count < "9"',
      "fault.status GreaterThan -1",
      "fault.status = fault.status",
      "nothing = null",
      'nothing != "x"',
      "not nothing",
      "!(fault.status < 500)",
      "not fault.status = 400",
      "true or false and false",
      "false || true",
      'quote = "say \\"hi\\""',
      'fault.name ~ "S*e*able"',
      'fault.name Like "*"',
      'star Matches "a%*b"',
      'fault.status Matches "5*"',
      'fault.name ~~ "\\w+Un(available|known)"',
      'path MatchesPath "/a/*/c"',
      'path ~/ "/a/{id}/c/"',
      'path LikePath "/a/**"',
      "\n(\tfault.status = 500\n)\n",
    ],
  ],
  [
    false,
    [
      '(fault.name Matches "ExecutionFailed") ',
      "(jsonattack.JPT-SecureRequest.failed = true) ",
      'fault.name = "sourceunavailable"',
      'fault.name Matches "Source"',
      'fault.name Matches "S.*"',
      'fault.name Matches "SourceU*Unavailable"',
      'star Matches "%*"',
      'fault.name JavaRegex "Source"',
      'path MatchesPath "/a/*"',
      'path MatchesPath "/a/b/c/**"',
      "nothing",
      "nothing = false",
      'nothing = ""',
      "nothing < 1 or nothing >= 1",
      'nothing Matches "*"',
      "fault.name > 0 or fault.name <= 0",
      "fault.name",
      "(true or false) and false",
      "not true and false",
    ],
  ],
])("is %p", (expected, conditions) => {
  test.each(conditions)("%j", (text) => expect(compile(text)(VALUES)).toBe(expected));
});

test.each([
  ["", 0, "expected a variable or a value, but the condition ends"],
  ["a = ", 4, "expected a variable or a value"],
  ["a === 1", 4, "but found ="],
  ["(a = 1", 6, 'expected an operator or ")"'],
  ["a = 1)", 5, "but found )"],
  ['fault.name Matchs "x"', 11, "but found Matchs"],
  ['a = "x', 4, 'this string has no closing "'],
  ["a = /x", 4, "put text in double quotes"],
  ["a Matches b", 10, "needs a pattern in double quotes"],
  ['a ~~ "(x)\\1"', 5, "this pattern cannot be used"],
  ["(".repeat(100_000), 65, "nested more than 64 deep"],
  ["!".repeat(100_000), 65, "nested more than 64 deep"],
])("mistake %#", (text, offset, message) => {
  expect(() => compile(text)).toThrow(expect.objectContaining({ offset, message: expect.stringContaining(message) }));
});

test("a long chain needs no deep stack", () => {
  expect(compile(`${"false or ".repeat(50_000)}true`)({})).toBe(true);
});

test.each([`v Matches "${"*a".repeat(30)}*b"`, 'v ~~ "(a+)+b"', `v ~/ "${"**a".repeat(30)}b"`])(
  "pattern %# finishes on text that would make it backtrack",
  (text) => expect(compile(text)({ v: "a".repeat(20_000) })).toBe(false),
);
