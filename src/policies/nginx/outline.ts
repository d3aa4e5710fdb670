/** What the loader needs to know of a snippet as a whole. */
import { unshield } from "./literal.ts";
import type { Level } from "./program.ts";
import type { Directive } from "./syntax.ts";

function mayEndScript({ name, args, block }: Directive): boolean {
  if (name.text === "if") return block?.some(mayEndScript) === true;
  return name.text === "break" || (name.text === "rewrite" && /^(last|break)$/.test(args[2]?.text ?? ""));
}

function alwaysAnswers({ name, args: [regex, , flag] }: Directive): boolean {
  if (name.text !== "rewrite") return name.text === "return";
  return regex?.text === "^" && /^(redirect|permanent)$/.test(flag?.text ?? "");
}

/** Whether no client's request can get past the snippet. */
export function answersAll({ access: [rule], program }: Level, directives: readonly Directive[]): boolean {
  if (rule?.all && !rule.allow && !program.settings.satisfyAny && !program.except) return true;
  const decisive = directives.find((directive) => mayEndScript(directive) || alwaysAnswers(directive));
  return decisive !== undefined && alwaysAnswers(decisive);
}

/** One directive a line, without comments or layout, for comparing two configurations. */
export function canonicalText(directives: readonly Directive[]): string {
  const spelled = (text: string): string => (/^[^\s"';{}#\\]+$/.test(text) ? text : JSON.stringify(text));
  return directives
    .map(({ name, args, block }) => {
      const words = [name, ...args].map(({ text }) => spelled(unshield(text))).join(" ");
      return block ? `${words} {\n${canonicalText(block)}\n}` : `${words};`;
    })
    .join("\n");
}
