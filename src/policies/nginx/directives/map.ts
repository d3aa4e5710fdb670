/** `map`: a variable whose value is looked up when it is first read. */
import { toByteString } from "../../../http/headers.ts";
import { lowerAscii } from "../escape.ts";
import { unshield } from "../literal.ts";
import type { Pattern } from "../pattern.ts";
import type { Args, Definitions, Level } from "../program.ts";
import type { Template } from "../run.ts";
import type { Symbols } from "../symbols.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { HostTable } from "./host-table.ts";
import { variableNamed } from "./script.ts";

/** The value of a line such as `default 0;`. */
export function entryValue({ name, args: [value, extra], block }: Directive): Word {
  if (value && !extra && !block) return value;
  throw new SnippetError(
    `${quote(name.text)} needs one value and a semicolon`,
    name.offset,
    "put quotes around a value that has spaces",
  );
}

function isSwitch({ name, args, block }: Directive, word: string): boolean {
  return name.text === word && args.length === 0 && !block;
}

function lookUp(source: Word, lines: readonly Directive[], symbols: Symbols): Template {
  const subject = symbols.template(source);
  const hostnames = lines.some((line) => isSwitch(line, "hostnames"));
  const names = new HostTable<Template>();
  const regexes: (readonly [Pattern, Template])[] = [];
  let fallback: Template | undefined;
  for (const line of lines.filter((one) => !isSwitch(one, "hostnames") && !isSwitch(one, "volatile"))) {
    const { name } = line;
    const value = symbols.template(entryValue(line));
    const regex = symbols.tildePattern(name);
    const key = lowerAscii(toByteString(unshield(name.text.replace(/^\\/, ""))));
    if (regex) regexes.push([regex, value]);
    else if (name.text === "default" && !fallback) fallback = value;
    else if (name.text === "default" || !names.add(hostnames ? key : `=${key}`, value)) {
      throw new SnippetError(`${quote(name.text)} is given twice`, name.offset, "remove one");
    }
  }
  return (run) => {
    const text = hostnames ? subject(run).replace(/\.$/, "") : subject(run);
    const key = lowerAscii(text);
    const named = hostnames ? names.find(key) : names.exact(`=${key}`);
    const value =
      named ?? (text === "" ? undefined : regexes.find(([regex]) => run.matches(regex, text))?.[1]) ?? fallback;
    return value?.(run) ?? "";
  };
}

function map([source, target]: Args, { program: { symbols } }: Level, { block: lines = [] }: Directive): void {
  const isVolatile = lines.some((line) => isSwitch(line, "volatile"));
  symbols.compute(variableNamed(target as Word), (target as Word).offset, () => {
    const read = lookUp(source, lines, symbols);
    return isVolatile ? read : (run) => run.once(read);
  });
}

export const MAP: Definitions = {
  map: { usage: "SOURCE $NAME { … }", repeats: true, guards: true, declares: true, compile: map },
};
