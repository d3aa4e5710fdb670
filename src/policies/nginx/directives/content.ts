/** `default_type` and `charset`, and the lists of types to which a filter applies. */
import { type HeaderList, isFieldValue, toByteString } from "../../../http/headers.ts";
import { unshield } from "../literal.ts";
import type { Definitions, Level } from "../program.ts";
import type { OutputEdit } from "../run.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";

const CHARSET_TYPES = ["text/xml", "text/plain", "text/vnd.wap.wml", "application/javascript", "application/rss+xml"];

/** The types that a directive such as `gzip_types` lists. HTML is always among them. */
export function typesOf(words: readonly Word[]): string[] {
  const wrong = words.find(({ text }) => text !== "*" && !text.includes("/"));
  if (wrong)
    throw new SnippetError(
      `${quote(wrong.text)} is not a media type`,
      wrong.offset,
      'write it like text/css, or "*" for all',
    );
  return [...new Set(["text/html", ...words.map(({ text }) => unshield(text).toLowerCase())])];
}

export function typeTest(types: readonly string[]): (headers: HeaderList) => boolean {
  if (types.includes("*")) return () => true;
  return (headers) => types.includes((headers.all("content-type")[0]?.split(";", 1)[0] ?? "").trim().toLowerCase());
}

export const CONTENT: Definitions = {
  default_type: {
    usage: "TYPE",
    compile([{ text, offset }], { settings }) {
      settings.defaultType = toByteString(unshield(text));
      if (!isFieldValue(settings.defaultType))
        throw new SnippetError("a type cannot hold a control character", offset, "remove it");
    },
  },
  charset: {
    usage: "CHARSET",
    inside: "if",
    compile([word], { block, program }) {
      block.charset = program.symbols.headerValue(word.text === "off" ? { ...word, text: "" } : word);
    },
  },
  charset_types: { usage: "TYPE…", compile: typesOf },
};

/** Names the charset of a reply that names none. */
export function charsetWriter({ block, program, written }: Level): OutputEdit | undefined {
  if (![block, ...program.branches].some(({ charset }) => charset)) return undefined;
  const listed = written.get("charset_types")?.args.map(({ text }) => text.toLowerCase());
  const applies = typeTest(["text/html", ...(listed ?? CHARSET_TYPES)]);
  return (run, { status, headers }) => {
    const at = headers.keys.indexOf("content-type");
    const type = headers.values[at];
    if (type === undefined || status === 301 || status === 302 || /;\s*charset=/i.test(type) || !applies(headers))
      return;
    const charset = run.block.charset?.(run);
    if (charset) headers.values[at] = `${type}; charset=${charset}`;
  };
}
