/** Turns a parsed condition into a function. */
import type { Value } from "../../policy/variables.ts";
import { type Comparison, type Condition, ExpressionError, type Operand } from "./condition.ts";
import { pathMatcher, regexMatcher, wildcardMatcher } from "./patterns.ts";

/** Gives the function that reads a variable from whatever the condition is asked about. */
export type Bind<Subject> = (name: string, offset: number) => (subject: Subject) => Value;

type Present = NonNullable<Value>;

const MATCHERS = { Matches: wildcardMatcher, MatchesPath: pathMatcher, JavaRegex: regexMatcher };

const DECIMAL = /^[+-]?\d+(?:\.\d+)?$/;

function toNumber(value: Present): number {
  return typeof value === "number" ? value : DECIMAL.test(String(value)) ? Number(value) : Number.NaN;
}

/** Negative, zero or positive; NaN if the two cannot be compared. Beside a number or a boolean, text is read as one. */
function order(left: Present, right: Present): number {
  if (typeof left === "number" || typeof right === "number") return toNumber(left) - toNumber(right);
  if (typeof left === "boolean" || typeof right === "boolean") return sameIgnoringCase(left, right) ? 0 : Number.NaN;
  return left === right ? 0 : left < right ? -1 : 1;
}

function sameIgnoringCase(left: Present, right: Present): boolean {
  return String(left).toLowerCase() === String(right).toLowerCase();
}

function equal(left: Value, right: Value): boolean {
  return left === null || right === null ? left === right : order(left, right) === 0;
}

function unlessNull(test: (left: Present, right: Present) => boolean): (left: Value, right: Value) => boolean {
  return (left, right) => left !== null && right !== null && test(left, right);
}

const TESTS = {
  "=": equal,
  "!=": (left: Value, right: Value) => !equal(left, right),
  ":=": (left: Value, right: Value) =>
    left === null || right === null ? left === right : sameIgnoringCase(left, right),
  "<": unlessNull((left, right) => order(left, right) < 0),
  "<=": unlessNull((left, right) => order(left, right) <= 0),
  ">": unlessNull((left, right) => order(left, right) > 0),
  ">=": unlessNull((left, right) => order(left, right) >= 0),
  StartsWith: unlessNull((left, right) => String(left).startsWith(String(right))),
};

function matcherOf(operator: keyof typeof MATCHERS, pattern: Operand): (text: string) => boolean {
  if (pattern.kind !== "literal" || pattern.value === null) {
    throw new ExpressionError(`${operator} needs a pattern in double quotes`, pattern.offset);
  }
  try {
    return MATCHERS[operator](String(pattern.value));
  } catch (error) {
    throw new ExpressionError(`this pattern cannot be used: ${(error as Error).message}`, pattern.offset);
  }
}

function compileComparison<S>({ operator, left, right }: Comparison, bind: Bind<S>): (subject: S) => boolean {
  const reader = (operand: Operand) =>
    operand.kind === "literal" ? () => operand.value : bind(operand.name, operand.offset);
  const readLeft = reader(left);
  if (operator === "Matches" || operator === "MatchesPath" || operator === "JavaRegex") {
    const matches = matcherOf(operator, right);
    return (subject) => {
      const value = readLeft(subject);
      return value !== null && matches(String(value));
    };
  }
  const readRight = reader(right);
  const test = TESTS[operator];
  return (subject) => test(readLeft(subject), readRight(subject));
}

/** Throws an ExpressionError for a pattern that is not valid. */
export function compileCondition<S>(condition: Condition, bind: Bind<S>): (subject: S) => boolean {
  if (condition.kind === "compare") return compileComparison(condition, bind);
  if (condition.kind === "not") {
    const holds = compileCondition(condition.term, bind);
    return (subject) => !holds(subject);
  }
  const terms = condition.terms.map((term) => compileCondition(term, bind));
  if (condition.kind === "and") return (subject) => terms.every((holds) => holds(subject));
  return (subject) => terms.some((holds) => holds(subject));
}
