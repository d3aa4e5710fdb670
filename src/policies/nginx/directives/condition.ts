import type { Run } from "../run.ts";
import type { Symbols } from "../symbols.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";

/** Undefined when a regex was too dear to run. */
export type Condition = (run: Run) => boolean | undefined;

const USAGE = 'write: if ($name), if ($name = "text") or if ($name ~ "regex"), with spaces around the operator';

/** nginx does not treat parentheses as tokens: they are the ends of the first and the last word. */
function withoutParentheses(name: Word, args: readonly Word[]): Word[] {
  const words = [...args];
  const first = words.shift();
  if (first?.text.startsWith("(")) {
    if (first.text !== "(") words.unshift({ ...first, text: first.text.slice(1), offset: first.offset + 1 });
    const last = words.pop();
    if (last?.text === ")") return words;
    if (last?.text.endsWith(")")) return [...words, { ...last, text: last.text.slice(0, -1) }];
  }
  const hint = 'put the condition in parentheses, and put quotes around a regex that holds "{" or ";"';
  throw new SnippetError('"if" needs a condition in parentheses', name.offset, hint);
}

export function compileCondition(name: Word, args: readonly Word[], symbols: Symbols): Condition {
  const [left, operator, right, extra] = withoutParentheses(name, args);
  if (left && /^!?-[fdex]$/.test(left.text)) {
    const hint = "use try_files, or leave this test to the upstream";
    throw new SnippetError(`the file test ${quote(left.text)} is not supported`, left.offset, hint);
  }
  if (!left || !/^\$(\w+|\{\w+\})$/.test(left.text)) {
    throw new SnippetError("a condition starts with one variable", (left ?? name).offset, USAGE);
  }
  const subject = symbols.template(left);
  if (!operator) {
    return (run) => {
      const value = subject(run);
      return value !== "" && value !== "0";
    };
  }
  if (!/^(!?=|!?~\*?)$/.test(operator.text)) {
    throw new SnippetError(`unknown operator ${quote(operator.text)}`, operator.offset, "use =, !=, ~, ~*, !~ or !~*");
  }
  if (!right) throw new SnippetError(`${quote(operator.text)} needs a value after it`, operator.offset, USAGE);
  if (extra) {
    const hint = 'put quotes around a value with spaces; nginx has no "and" or "or", so use one "if" for each test';
    throw new SnippetError(`unexpected ${quote(extra.text)} in a condition`, extra.offset, hint);
  }
  const wanted = !operator.text.startsWith("!");
  if (operator.text.endsWith("=")) {
    const other = symbols.template(right);
    return (run) => (subject(run) === other(run)) === wanted;
  }
  const pattern = symbols.pattern(right, operator.text.endsWith("*"));
  return (run) => {
    const found = run.match(pattern, subject(run));
    return found === undefined ? undefined : found === wanted;
  };
}
