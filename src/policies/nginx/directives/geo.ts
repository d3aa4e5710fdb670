/** `geo`: a variable whose value is that of the narrowest range that holds an address. */
import { toByteString } from "../../../http/headers.ts";
import { type Family, prefixMask, readWords } from "../../../net/words.ts";
import { unshield } from "../literal.ts";
import type { Args, Definitions, Level } from "../program.ts";
import type { Template } from "../run.ts";
import { type Directive, quote, SnippetError, type Word } from "../syntax.ts";
import { rangeOf } from "./access.ts";
import { entryValue } from "./map.ts";
import { variableNamed } from "./script.ts";

const UNSUPPORTED: ReadonlyMap<string, string> = new Map([
  ["ranges", "write each range in CIDR form"],
  ["proxy", "set gateway.trusted_proxies"],
  ["proxy_recursive", "set gateway.trusted_proxies"],
]);

const scratch = new Int32Array(4);

function networkKey(family: Family, words: ArrayLike<number>, prefix: number): string {
  return `${family}/${prefix}/${Array.from(words, (word, i) => word & prefixMask(prefix, i)).join()}`;
}

function lookUp(subject: Template, lines: readonly Directive[]): Template {
  const networks = new Map<string, string>();
  const lengths = { 4: new Set<number>(), 6: new Set<number>() };
  let fallback = "";
  for (const line of lines) {
    const { name } = line;
    const advice = UNSUPPORTED.get(name.text);
    if (advice) throw new SnippetError(`${quote(name.text)} is not supported in "geo"`, name.offset, advice);
    const word = entryValue(line);
    const value = toByteString(unshield(word.text));
    if (name.text === "default") {
      fallback = value;
      continue;
    }
    const { family, words, prefix } = rangeOf(name.text === "delete" ? word : name);
    lengths[family].add(prefix);
    if (name.text === "delete") networks.delete(networkKey(family, words, prefix));
    else networks.set(networkKey(family, words, prefix), value);
  }
  const narrowestFirst = (family: Family): number[] => [...lengths[family]].sort((a, b) => b - a);
  const prefixes = { 4: narrowestFirst(4), 6: narrowestFirst(6) };
  return (run) => {
    // nginx reads what is not an address as this one.
    const family = readWords(subject(run), scratch) ?? (readWords("255.255.255.255", scratch) as Family);
    for (const prefix of prefixes[family]) {
      const value = networks.get(networkKey(family, scratch, prefix));
      if (value !== undefined) return value;
    }
    return fallback;
  };
}

function geo(args: Args, { program: { symbols } }: Level, { block: lines = [] }: Directive): void {
  const target = args.at(-1) as Word;
  symbols.compute(variableNamed(target), target.offset, () => {
    const read = lookUp(symbols.template(args.length > 1 ? args[0] : { ...target, text: "$remote_addr" }), lines);
    return (run) => run.once(read);
  });
}

export const GEO: Definitions = {
  geo: { usage: "[$ADDRESS] $NAME { … }", repeats: true, guards: true, declares: true, compile: geo },
};
