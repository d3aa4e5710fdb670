/** Puts the TOML parser's errors, which list the characters that its grammar expected, in an operator's words. */
import type { Source } from "./source.ts";

interface ParserError extends Error {
  /** From the grammar. */
  readonly location?: { readonly start: { readonly offset: number } };
  readonly expected?: readonly { readonly text?: string }[];
  /** From the checks that follow it. */
  readonly line?: number;
  readonly column?: number;
}

interface Advice {
  readonly message: string;
  readonly hint: string;
}

/** Where the grammar gave up. */
interface Stop {
  /** The line up to there, and from there on. */
  readonly before: string;
  readonly rest: string;
  readonly atEnd: boolean;
  expects(text: string): boolean;
}

const QUOTE_IT = 'put text in quotes, as in "60s"; only numbers, true and false go without';

/** The first that fits is used. None quotes the file, whose line may hold a secret. */
const GRAMMAR_ADVICE: readonly (readonly [fits: (stop: Stop) => boolean, message: string, hint: string])[] = [
  [({ rest }) => /^[“”‘’„]/.test(rest), "a curly quote cannot start a string", "use straight quotes: \" or '"],
  [
    ({ rest }) => /^(?![ \t])[\p{Z}\p{C}]/u.test(rest),
    "there is an invisible character here, such as a no-break space",
    "delete it, or type a plain space in its place",
  ],
  [
    (stop) => stop.atEnd && (stop.expects('"""') || stop.expects("'''")) && !stop.expects("true"),
    "a multi-line string is never closed",
    "end it with the three quotes that it began with",
  ],
  [
    ({ before, rest }) => rest === "" && /["']/.test(before.replace(/"(?:[^"\\]|\\.)*"|'[^']*'|#.*/g, "")),
    "a string is not closed on its line",
    "add the closing quote; text of several lines goes between ''' and '''",
  ],
  [({ rest }) => rest.startsWith("```"), "this is a Markdown code fence, not TOML", "delete the line"],
  [({ rest }) => /^(?:\/\/|\/\*|;)/.test(rest), "this is not a TOML comment", "start a comment with #"],
  [
    ({ before }) => /^\s*\[\[?[\w.\s-]*\]?$/.test(before),
    "this is not a table header",
    "write it like [cors] or [[api]], alone on its line",
  ],
  [(stop) => stop.expects("="), 'expected "=" after the key', "write key = value; a key has no spaces or colon"],
  [(stop) => stop.expects("true") && /^\s*(?:#|$)/.test(stop.rest) && !stop.atEnd, "the value is missing", QUOTE_IT],
  [
    ({ rest }) => /^(?:true|false|yes|no|on|off)\s*(?:#|$)/i.test(rest),
    "this is not a TOML value",
    `write true or false in lower case, or ${QUOTE_IT}`,
  ],
  [
    (stop) => !stop.atEnd && (stop.expects("true") || (/\d$/.test(stop.before) && /^\S/.test(stop.rest))),
    "this is not a TOML value",
    QUOTE_IT,
  ],
  [(stop) => stop.expects("]"), 'expected "," or "]" in a list', "put commas between items, and close the list with ]"],
  [
    (stop) => stop.expects("}"),
    'expected "," or "}" in a table',
    "put commas between keys, and close the table with }",
  ],
  [(stop) => stop.expects("true"), "the value is missing", QUOTE_IT],
  [({ before }) => before.includes("="), "unexpected text after the value", `write one key on a line, and ${QUOTE_IT}`],
];

const CHECK_HINTS: readonly (readonly [RegExp, string])[] = [
  [/key 'api'/, "start each API with [[api]], in double brackets, above its [api.…] tables"],
  [
    /redefine|extend|append/,
    "a key or a [table] is written once; a table that repeats has double brackets, as in [[plugin]]",
  ],
  [/escape/, "double the backslash, or use single quotes, in which a backslash is plain text"],
  [/nesting/, "flatten the value"],
];

function adviseOnGrammar({ text }: Source, offset: number, error: ParserError): Advice {
  const stop: Stop = {
    before:
      text
        .slice(Math.max(0, offset - 1000), offset)
        .split("\n")
        .at(-1) ?? "",
    rest: text.slice(offset, offset + 100).split("\n")[0] ?? "",
    atEnd: offset >= text.length,
    expects: (wanted) => error.expected?.some((expectation) => expectation.text === wanted) ?? false,
  };
  const [, message = "this is not valid TOML", hint = "a line holds key = value, a [table] header or a # comment"] =
    GRAMMAR_ADVICE.find(([fits]) => fits(stop)) ?? [];
  return { message, hint };
}

function adviseOnCheck({ message }: Error): Advice {
  if (message.startsWith("Integer"))
    return { message: "this number is too large", hint: "put it in quotes if it is text" };
  return {
    message: message.replace(/^./, (first) => first.toLowerCase()).replace(/\.$/, ""),
    hint: CHECK_HINTS.find(([pattern]) => pattern.test(message))?.[1] ?? "correct the value, or put it in quotes",
  };
}

export function explainSyntax(source: Source, error: ParserError): Advice & { readonly offset: number } {
  if (error.location) {
    const { offset } = error.location.start;
    // The end of the file has no line to show, so the last line with text stands in.
    return {
      ...adviseOnGrammar(source, offset, error),
      offset: offset < source.text.length ? offset : source.text.trimEnd().length,
    };
  }
  return { ...adviseOnCheck(error), offset: source.offset(error.line ?? 1, error.column ?? 1) };
}
