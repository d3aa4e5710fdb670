/** What the loader needs to know of a snippet as a whole. */
import { DIRECTIVES } from "./directives/index.ts";
import { unshield } from "./literal.ts";
import type { Level, Settings } from "./program.ts";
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

export function hasGuards({ realm, authRequest, rates, slots }: Settings): boolean {
  return [realm, authRequest, rates, slots].some(Boolean);
}

/** A snippet as two configurations are compared: with its files read, and without comments or layout. */
export interface Meaning {
  readonly all: readonly string[];
  /** The directives that decide who gets in. */
  readonly guards: readonly string[];
  /** What the files of its `auth_basic_user_file` lines amount to. */
  readonly users: unknown[];
}

function lineOf({ name, args, block }: Directive): string {
  const spelled = (text: string): string => (/^[^\s"';{}#\\]+$/.test(text) ? text : JSON.stringify(text));
  const words = [name, ...args].map(({ text }) => spelled(unshield(text))).join(" ");
  return block ? `${words} { ${block.map(lineOf).join(" ")} }` : `${words};`;
}

function guardsAmong(directives: readonly Directive[]): Directive[] {
  return directives
    .filter(({ name }) => DIRECTIVES.get(name.text)?.guards)
    .map((directive) =>
      directive.name.text === "if" ? { ...directive, block: guardsAmong(directive.block ?? []) } : directive,
    );
}

export function meaningOf(directives: readonly Directive[]): Meaning {
  return { all: directives.map(lineOf), guards: guardsAmong(directives).map(lineOf), users: [] };
}

const REFUSALS = [
  /^deny /,
  /^auth_basic (?!off;)/,
  /^auth_request (?!off;)/,
  /^limit_req /,
  /^limit_conn /,
  /^limit_except /,
  /^internal;/,
];

/** True if a kind of refusal is gone, false if no guard changed, and undefined if there is no telling. */
export function isWeaker(before: Meaning, after: Meaning): boolean | undefined {
  if (Bun.deepEquals([before.guards, before.users], [after.guards, after.users])) return false;
  const has = ({ guards }: Meaning, kind: RegExp): boolean => guards.some((line) => kind.test(line));
  return REFUSALS.some((kind) => has(before, kind) && !has(after, kind)) || undefined;
}
