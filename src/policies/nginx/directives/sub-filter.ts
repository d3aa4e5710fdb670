/** `sub_filter` and its settings: which replies are filtered, and what becomes of their headers. */
import { type Definitions, isOn, type Level } from "../program.ts";
import type { OutputEdit } from "../run.ts";
import { Substitution } from "../substitution.ts";
import { SnippetError, type Word } from "../syntax.ts";
import { typesOf, typeTest } from "./content.ts";

export const SUB_FILTER: Definitions = {
  sub_filter: {
    usage: "TEXT REPLACEMENT",
    repeats: true,
    compile([sought, replacement], { program: { reply, symbols } }) {
      if (sought.text === "") throw new SnippetError("the text to look for is empty", sought.offset);
      reply.substitutions.push({
        sought: symbols.template(sought),
        replacement: symbols.template(replacement as Word),
      });
    },
  },
  sub_filter_types: {
    usage: "TYPE…",
    repeats: true,
    compile(args, { program: { reply } }) {
      reply.substitutedTypes.push(...typesOf(args));
    },
  },
  sub_filter_once: { usage: "on|off" },
  sub_filter_last_modified: { usage: "on|off" },
};

export function subFilter(level: Level): OutputEdit | undefined {
  const { substitutions, substitutedTypes } = level.program.reply;
  if (substitutions.length === 0) return undefined;
  const applies = typeTest(["text/html", ...substitutedTypes]);
  const once = isOn(level, "sub_filter_once", true);
  const keepsValidators = isOn(level, "sub_filter_last_modified");
  return (run, response) => {
    const { status, headers } = response;
    // A change to compressed bytes, or to a range, would corrupt the reply.
    const isEncoded = !/^(identity)?$/i.test(headers.get("content-encoding") ?? "");
    if (status === 101 || status === 206 || isEncoded || !applies(headers)) return;
    const pairs = substitutions.map(({ sought, replacement }) => [sought(run), replacement(run)] as const);
    const etag = headers.get("etag");
    headers.delete("accept-ranges");
    if (!keepsValidators) headers.deleteWhere((key) => key === "etag" || key === "last-modified");
    else if (etag?.startsWith('"')) headers.replace("etag", "ETag", `W/${etag}`);
    response.addFilter(new Substitution(pairs, once));
  };
}
