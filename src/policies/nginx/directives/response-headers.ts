/** `add_header`, `proxy_hide_header`, `more_set_headers` and `more_clear_headers`. */

import type { Args, Definitions, Level } from "../program.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";
import { headerName } from "./header-names.ts";
import { hasType, parseMore } from "./more.ts";

/** The statuses to which `add_header` and `expires` apply. */
export const SUCCESS: ReadonlySet<number> = new Set([200, 201, 204, 206, 301, 302, 303, 304, 307, 308]);

function addHeader([nameWord, text, always]: Args, level: Level): void {
  if (always && always.text !== "always") {
    const hint = 'only "always" may follow the value; put quotes around a value with spaces';
    throw new SnippetError(`unexpected ${quote(always.text)}`, always.offset, hint);
  }
  const header = headerName(
    nameWord,
    level,
    (key) => key === "content-length" && text?.text === "0" && level.isEmptyReply,
  );
  if (!header) {
    // It still counts as the block's own `add_header`, which hides those outside an `if`.
    level.block.added.push(() => {});
    return;
  }
  const { key, name } = header;
  const value = level.program.symbols.headerValue(text as Word);
  const replaces = key === "etag" || key === "last-modified";
  level.block.added.push((run, { status, headers }) => {
    if (!always && !SUCCESS.has(status)) return;
    const line = value(run);
    if (replaces) headers.delete(key);
    if (line !== "") headers.push(key, name, line);
  });
}

function proxyHideHeader([name]: Args, level: Level): void {
  const header = headerName(name, level, (key) => key === "upgrade" || key.startsWith("proxy"));
  if (header) level.program.reply.hidden.add(header.key);
}

function moreHeaders(clears: boolean, args: Args, level: Level): void {
  const flags = clears ? ["-s", "-t"] : ["-s", "-t", "-a"];
  const { changes, statuses, types, switches } = parseMore(args, flags, clears, level);
  const appends = switches.has("-a");
  level.block.output.push((run, { status, headers }) => {
    if ((statuses.length > 0 && !statuses.includes(status)) || !hasType(types, headers)) return;
    for (const { key, name, value, covers } of changes) {
      const line = value(run);
      if (!appends) headers.deleteWhere(covers);
      if (line !== "") headers.push(key, name, line);
    }
  });
}

const EDIT = { inside: "if", repeats: true } as const;

export const RESPONSE_HEADERS: Definitions = {
  proxy_hide_header: { usage: "NAME", outsideIf: "use more_clear_headers", repeats: true, compile: proxyHideHeader },
  more_set_headers: { usage: '"NAME:VALUE"…', ...EDIT, compile: (args, level) => moreHeaders(false, args, level) },
  more_clear_headers: { usage: "NAME…", ...EDIT, compile: (args, level) => moreHeaders(true, args, level) },
  add_header: { usage: "NAME VALUE [always]", ...EDIT, compile: addHeader },
};
