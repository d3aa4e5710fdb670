/** `proxy_cookie_path`, `proxy_cookie_domain` and `proxy_cookie_flags`. */
import { lowerAscii } from "../escape.ts";
import type { Args, Definition, Definitions, Level, Replacement, ReplyRules } from "../program.ts";
import type { OutputEdit, Run } from "../run.ts";
import type { Symbols } from "../symbols.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { claimRestorePrefix, prefixReplacement } from "./redirects.ts";

/** The cookie itself, or one of its attributes. */
type Part = [name: string, value: string | undefined];

/** Each flag, with the attribute that it sets or, without a second word, removes. The first of an attribute wins. */
const FLAGS: ReadonlyMap<string, readonly [attribute: string, written?: Part]> = new Map([
  ["secure", ["secure", ["Secure", undefined]]],
  ["nosecure", ["secure"]],
  ["httponly", ["httponly", ["HttpOnly", undefined]]],
  ["nohttponly", ["httponly"]],
  ["samesite=strict", ["samesite", ["SameSite", "Strict"]]],
  ["samesite=lax", ["samesite", ["SameSite", "Lax"]]],
  ["samesite=none", ["samesite", ["SameSite", "None"]]],
  ["nosamesite", ["samesite"]],
]);

/** For domains and cookies' names, nginx's `~` ignores case. */
function caselessRegex(word: Word, symbols: Symbols): ((run: Run, text: string) => boolean) | undefined {
  const regex = word.text.startsWith("~") && symbols.pattern({ ...word, text: word.text.slice(1) }, true);
  return regex ? (run, text) => run.matches(regex, text) : undefined;
}

function sameText(word: Word, symbols: Symbols): (run: Run, text: string) => boolean {
  const sought = symbols.template(word);
  return (run, text) => lowerAscii(sought(run)) === lowerAscii(text);
}

function domainReplacement(from: Word, to: Word, symbols: Symbols): Replacement {
  const regex = caselessRegex(from, symbols);
  const replacement = symbols.headerValue(to);
  if (regex) return (run, value) => (regex(run, value) ? replacement(run) : undefined);
  const equals = sameText({ ...from, text: from.text.replace(/^\./, "") }, symbols);
  return (run, value) => {
    const dot = value.startsWith(".") ? "." : "";
    return equals(run, value.slice(dot.length)) ? dot + replacement(run) : undefined;
  };
}

function unlessOff(
  usage: string,
  compile: (args: [Word, Word, ...Word[]], level: Level, directive: Directive) => void,
): Definition {
  return {
    usage,
    repeats: true,
    compile([first, second, ...rest]: Args, level, directive) {
      if (second) compile([first, second, ...rest], level, directive);
      else if (first.text !== "off")
        throw new SnippetError(`${quote(first.text)} needs a value after it`, first.offset);
    },
  };
}

export const COOKIES: Definitions = {
  proxy_cookie_path: unlessOff("FROM [TO]", ([from, to], level, directive) => {
    level.program.reply.cookiePaths.push(prefixReplacement(from, to, level.program.symbols));
    claimRestorePrefix(level, directive);
  }),
  proxy_cookie_domain: unlessOff("FROM [TO]", ([from, to], { program: { reply, symbols } }) => {
    reply.cookieDomains.push(domainReplacement(from, to, symbols));
  }),
  proxy_cookie_flags: unlessOff("COOKIE [FLAG…]", ([cookie, ...words], { program: { reply, symbols } }) => {
    const unknown = words.find(({ text }) => !text.includes("$") && !FLAGS.has(text.toLowerCase()));
    if (unknown)
      throw new SnippetError(
        `unknown flag ${quote(unknown.text)}`,
        unknown.offset,
        `use ${[...FLAGS.keys()].join(", ")}`,
      );
    const fits = caselessRegex(cookie, symbols) ?? sameText(cookie, symbols);
    reply.cookieFlags.push({ fits, flags: words.map((word) => symbols.template(word)) });
  }),
};

function trimSpaces(text: string): string {
  let end = text.length;
  while (text[end - 1] === " ") end--;
  return text.slice(0, end).replace(/^ +/, "");
}

function partsOf(line: string): Part[] {
  return line.split(";").map((piece) => {
    const equals = piece.indexOf("=");
    return equals < 0
      ? [trimSpaces(piece), undefined]
      : [trimSpaces(piece.slice(0, equals)), trimSpaces(piece.slice(equals + 1))];
  });
}

function withFlags(attributes: readonly Part[], chosen: readonly string[]): Part[] {
  let result = [...attributes];
  const settled = new Set<string>();
  for (const [flag, [attribute, written]] of FLAGS) {
    if (!chosen.includes(flag) || settled.has(attribute)) continue;
    settled.add(attribute);
    const isIt = ([name]: Part): boolean => name.toLowerCase() === attribute;
    const agrees = ([, value]: Part): boolean =>
      written?.[1] === undefined || written[1].toLowerCase() === value?.toLowerCase();
    if (!written) result = result.filter((part) => !isIt(part));
    else if (!result.some(isIt)) result.push(written);
    else result = result.map((part) => (isIt(part) && !agrees(part) ? written : part));
  }
  return result;
}

export function cookieRewriter({ cookiePaths, cookieDomains, cookieFlags }: ReplyRules): OutputEdit | undefined {
  if (cookiePaths.length + cookieDomains.length + cookieFlags.length === 0) return undefined;
  const byAttribute = new Map([
    ["path", cookiePaths],
    ["domain", cookieDomains],
  ]);

  function rewritten(run: Run, line: string): string {
    const [cookie, ...attributes] = partsOf(line);
    if (cookie?.[1] === undefined) return line;
    let changed = false;
    for (const part of attributes) {
      for (const rule of byAttribute.get(part[0].toLowerCase()) ?? []) {
        const value = part[1] === undefined ? undefined : rule(run, part[1]);
        if (value === undefined) continue;
        part[1] = value;
        changed = true;
        break;
      }
    }
    const flags = cookieFlags.find(({ fits }) => fits(run, cookie[0]))?.flags.map((flag) => flag(run).toLowerCase());
    if (!changed && !flags) return line;
    const parts = [cookie, ...withFlags(attributes, flags ?? [])];
    return parts.map(([name, value]) => (value === undefined ? name : `${name}=${value}`)).join("; ");
  }

  return (run, { headers }) => {
    headers.keys.forEach((key, i) => {
      if (key === "set-cookie") headers.values[i] = rewritten(run, headers.values[i] as string);
    });
  };
}
