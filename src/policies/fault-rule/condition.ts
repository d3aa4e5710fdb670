/** Parses Apigee's condition language. */
import type { Value } from "../../policy/variables.ts";

const SPELLINGS = {
  "=": "= == equals is",
  "!=": "!= notequals isnot",
  ":=": ":= equalscaseinsensitive",
  "<": "< lesserthan",
  "<=": "<= lesserthanorequals",
  ">": "> greaterthan",
  ">=": ">= greaterthanorequals",
  StartsWith: "=| startswith",
  Matches: "~ matches like",
  MatchesPath: "~/ matchespath likepath",
  JavaRegex: "~~ javaregex",
  and: "&& and",
  or: "|| or",
  not: "! not",
  "(": "(",
  ")": ")",
} as const;

type Sign = keyof typeof SPELLINGS;
export type Operator = Exclude<Sign, "and" | "or" | "not" | "(" | ")">;

/** `offset` is its place in the condition's text. */
export type Operand =
  | { readonly kind: "variable"; readonly name: string; readonly offset: number }
  | { readonly kind: "literal"; readonly value: Value; readonly offset: number };

export interface Comparison {
  readonly kind: "compare";
  readonly operator: Operator;
  readonly left: Operand;
  readonly right: Operand;
}

export type Condition =
  | Comparison
  | { readonly kind: "not"; readonly term: Condition }
  | { readonly kind: "and" | "or"; readonly terms: readonly Condition[] };

/** A mistake at one place in a condition or a template. */
export class ExpressionError extends Error {
  constructor(
    message: string,
    readonly offset: number,
  ) {
    super(message);
  }
}

const DEEPEST = 64;

const SIGNS = new Map(
  Object.entries(SPELLINGS).flatMap(([sign, spellings]) => spellings.split(" ").map((text) => [text, sign as Sign])),
);

const KEYWORDS = new Map<string, Value>([
  ["true", true],
  ["false", false],
  ["null", null],
]);

const SPACE = /\s*/y;
const TOKEN = new RegExp(
  [
    String.raw`"(?:[^"\\]|\\.)*"`,
    "'[^']*'",
    String.raw`&&|\|\||[=!:<>]=|=\||~[~/]|[=<>~!()]`,
    // A policy's name may hold spaces, and words such as "and".
    String.raw`jsonattack\.(?!failed(?![\w.-]))[\p{L}\p{N}_ .-]{1,255}?\.failed(?![\w.-])`,
    String.raw`[\p{L}\p{N}_.$-]+`,
  ].join("|"),
  "suy",
);

/** Java's suffixes for long, float and double are allowed. */
const NUMBER = /^(-?\d+(?:\.\d+)?)[lfd]?$/i;

interface Token {
  /** Empty at the end. */
  readonly text: string;
  readonly sign: Sign | undefined;
  readonly offset: number;
}

class Parser {
  private token: Token;

  constructor(private readonly text: string) {
    this.token = this.tokenAt(0);
  }

  parse(): Condition {
    const condition = this.either(0);
    if (this.token.text !== "") throw this.expected('an operator such as =, Matches, "and" or "or"');
    return condition;
  }

  private either(depth: number): Condition {
    return this.series("or", () => this.series("and", () => this.term(depth)));
  }

  private series(kind: "and" | "or", next: () => Condition): Condition {
    const terms = [next()];
    while (this.accept(kind)) terms.push(next());
    return terms.length === 1 ? (terms[0] as Condition) : { kind, terms };
  }

  private term(depth: number): Condition {
    if (depth > DEEPEST)
      throw new ExpressionError(`the condition is nested more than ${DEEPEST} deep`, this.token.offset);
    if (this.accept("not")) return { kind: "not", term: this.term(depth + 1) };
    if (!this.accept("(")) return this.comparison();
    const inner = this.either(depth + 1);
    if (!this.accept(")")) throw this.expected('an operator or ")"');
    return inner;
  }

  private comparison(): Comparison {
    const left = this.operand("left");
    const { sign, offset } = this.token;
    if (sign === undefined || sign === "and" || sign === "or" || sign === "not" || sign === "(" || sign === ")") {
      return { kind: "compare", operator: "=", left, right: { kind: "literal", value: true, offset } };
    }
    this.advance();
    return { kind: "compare", operator: sign, left, right: this.operand("right") };
  }

  private operand(side: "left" | "right"): Operand {
    const { text, sign, offset } = this.token;
    if (text === "" || sign !== undefined) throw this.expected("a variable or a value");
    this.advance();
    const inner = text.slice(1, -1);
    // Other backslashes stay, for the sake of regular expressions.
    if (text[0] === '"') return { kind: "literal", value: inner.replace(/\\(.)/gs, unescapeQuote), offset };
    // Apigee puts awkward variable names in single quotes. On the right, people mean a string.
    if (text[0] === "'") {
      return side === "left" ? { kind: "variable", name: inner, offset } : { kind: "literal", value: inner, offset };
    }
    const number = NUMBER.exec(text)?.[1];
    const value = number === undefined ? KEYWORDS.get(text.toLowerCase()) : Number(number);
    return value === undefined ? { kind: "variable", name: text, offset } : { kind: "literal", value, offset };
  }

  private accept(sign: Sign): boolean {
    if (this.token.sign !== sign) return false;
    this.advance();
    return true;
  }

  private advance(): void {
    this.token = this.tokenAt(this.token.offset + this.token.text.length);
  }

  private tokenAt(position: number): Token {
    SPACE.lastIndex = position;
    SPACE.test(this.text);
    const offset = SPACE.lastIndex;
    if (offset === this.text.length) return { text: "", sign: undefined, offset };
    TOKEN.lastIndex = offset;
    const text = TOKEN.exec(this.text)?.[0];
    if (text !== undefined) return { text, sign: SIGNS.get(text.toLowerCase()), offset };
    const found = this.text[offset];
    if (found === '"' || found === "'") throw new ExpressionError(`this string has no closing ${found}`, offset);
    throw new ExpressionError(`unexpected ${JSON.stringify(found)}: put text in double quotes`, offset);
  }

  private expected(what: string): ExpressionError {
    const { text, offset } = this.token;
    const found = text === "" ? "the condition ends" : `found ${text.slice(0, 40)}`;
    return new ExpressionError(`expected ${what}, but ${found}`, offset);
  }
}

function unescapeQuote(sequence: string, character: string): string {
  return character === '"' ? character : sequence;
}

/** `not` binds tightest, then `and`, then `or`. Throws an ExpressionError. */
export function parseCondition(text: string): Condition {
  return new Parser(text).parse();
}

/** Every comparison in a condition, from left to right. */
export function comparisonsOf(condition: Condition): Comparison[] {
  if (condition.kind === "compare") return [condition];
  return condition.kind === "not" ? comparisonsOf(condition.term) : condition.terms.flatMap(comparisonsOf);
}
