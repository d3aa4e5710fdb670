/** The arguments that the four directives of the headers-more module share. */
import type { HeaderList } from "../../../http/headers.ts";
import type { Args, HeaderName, Level } from "../program.ts";
import type { Template } from "../run.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";
import { headerName } from "./header-names.ts";

export interface Change extends HeaderName {
  /** An empty result removes the header. */
  readonly value: Template;
  /** Whether a header's key is this one, or fits it if it ends in `*`. */
  covers(key: string): boolean;
}

export interface MoreArguments {
  readonly changes: readonly Change[];
  /** From `-s`. Empty for any. */
  readonly statuses: readonly number[];
  /** From `-t`, in lower case. Empty for any. */
  readonly types: readonly string[];
  /** The flags that take no value, such as `-a`. */
  readonly switches: ReadonlySet<string>;
}

function parseChange(word: Word, clears: boolean, level: Level): Change | undefined {
  const [, name = "", written = ""] = /^\s*([^\s:]*)[\s:]*(.*)$/s.exec(word.text) ?? [];
  const text = clears ? "" : written;
  const header = headerName({ ...word, text: name }, level, (key) => text === "" && key.startsWith("proxy"));
  if (!header) return undefined;
  const value = level.program.symbols.headerValue({ ...word, text });
  if (!name.endsWith("*")) return { ...header, value, covers: (key) => key === header.key };
  if (text !== "" || name === "*") {
    const hint = 'a trailing "*" clears the headers that start with a prefix, as in: more_clear_headers "X-Debug-*";';
    throw new SnippetError(`${quote(name)} cannot be used here`, word.offset, hint);
  }
  const prefix = header.key.slice(0, -1);
  return { ...header, value, covers: (key) => key.startsWith(prefix) };
}

function parseStatus(text: string, offset: number): number {
  if (/^[1-9]\d\d$/.test(text)) return Number(text);
  throw new SnippetError(`${quote(text)} is not a status`, offset, 'write a list such as -s "404 500"');
}

export function parseMore(args: Args, flags: readonly string[], clears: boolean, level: Level): MoreArguments {
  const headers: Word[] = [];
  const statuses: number[] = [];
  const types: string[] = [];
  const switches = new Set<string>();
  const words = args.values();
  for (const word of words) {
    const { text, offset } = word;
    if (!text.startsWith("-")) {
      headers.push(word);
    } else if (!flags.includes(text)) {
      throw new SnippetError(`unknown flag ${quote(text)}`, offset, `this directive takes ${flags.join(", ")}`);
    } else if (text === "-s" || text === "-t") {
      const list = words.next().value;
      if (!list) throw new SnippetError(`${text} needs a list after it`, offset);
      for (const item of list.text.toLowerCase().match(/\S+/g) ?? []) {
        if (text === "-t") types.push(item);
        else statuses.push(parseStatus(item, list.offset));
      }
    } else {
      switches.add(text);
    }
  }
  const [first, second] = headers;
  if (!first) throw new SnippetError("no header is named", args[0].offset, 'add one, such as "X-Name: value"');
  if (!clears && second && !/[\s:]/.test(second.text) && !/[\s:]./.test(first.text)) {
    const hint = `to set a value, write it in one pair of quotes: "${first.text.replace(/:$/, "")}: ${second.text}"`;
    level.warn(`this clears two headers, ${quote(first.text)} and ${quote(second.text)}`, first.offset, hint);
  }
  return { changes: headers.flatMap((word) => parseChange(word, clears, level) ?? []), statuses, types, switches };
}

/** Whether a message passes `-t`. Parameters such as `charset` do not count. */
export function hasType(types: readonly string[], headers: HeaderList): boolean {
  if (types.length === 0) return true;
  const [type = ""] = (headers.get("content-type") ?? "").split(";", 1);
  return types.includes(type.trim().toLowerCase());
}
