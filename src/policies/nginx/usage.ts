/** Checks a directive's arguments against its usage, so that none can swallow the line after it. */
import { DIRECTIVES } from "./directives/index.ts";
import { fateOf } from "./fates.ts";
import { type Directive, missingSemicolon, quote, SnippetError, type Word } from "./syntax.ts";

const BLOCK = "{ … }";

/** Without this test, a directive that takes any number of arguments would silently take in the next one. */
function startsDirective({ text, startsLine }: Word, within: string): boolean {
  if (!startsLine) return false;
  if (text === "break" && within === "rewrite") return false;
  if (within.startsWith("more_clear_") && /^(expires|location)$/.test(text)) return false;
  return DIRECTIVES.has(text) || fateOf(text)?.guards === true;
}

export function checkArguments({ name, args, block }: Directive, usage: string): void {
  const takesBlock = usage.endsWith(BLOCK);
  const parts = usage.replace(BLOCK, "").match(/\S+/g) ?? [];
  const fewest = parts.filter((part) => !part.startsWith("[")).length;
  const most = parts.some((part) => part.includes("…")) ? Number.POSITIVE_INFINITY : parts.length;
  const written = `write: ${`${name.text} ${usage}`.trim()}${takesBlock ? "" : ";"}`;
  if (block && !takesBlock) throw missingSemicolon(name);
  if (args.slice(fewest).some((word) => startsDirective(word, name.text))) throw missingSemicolon(name);
  if (takesBlock && !block) throw new SnippetError(`${quote(name.text)} needs a block`, name.offset, written);
  if (args.length < fewest || args.length > most) {
    const message = `${quote(name.text)} has too ${args.length < fewest ? "few" : "many"} arguments`;
    throw new SnippetError(message, name.offset, `${written} with quotes around a value that has spaces`);
  }
  parts.forEach((part, i) => {
    const word = args[i];
    if (!word || !/^[a-z]+(\|[a-z]+)+$/.test(part) || part.split("|").includes(word.text.toLowerCase())) return;
    throw new SnippetError(`unexpected ${quote(word.text)}`, word.offset, written);
  });
}
