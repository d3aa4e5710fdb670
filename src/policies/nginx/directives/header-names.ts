import { isToken } from "../../../http/headers.ts";
import { isFraming } from "../../../http/hop-by-hop.ts";
import type { HeaderName, Level } from "../program.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";

/**
 * Undefined for a header that no directive can change. That is worth a warning, unless `isDoneAnyway` says that the
 * gateway does by itself what the line asks for.
 */
export function headerName(
  { text, offset }: Word,
  { warn }: Level,
  isDoneAnyway: (key: string) => boolean,
): HeaderName | undefined {
  if (!isToken(text) || text.includes("$")) {
    const hint = text.endsWith(":") ? "leave out the colon" : 'a name is fixed text, such as "X-Frame-Options"';
    throw new SnippetError(`${quote(text)} is not a header name`, offset, hint);
  }
  const key = text.toLowerCase();
  if (!isFraming(key)) return { name: text, key };
  if (isDoneAnyway(key)) return undefined;
  const hint = "remove it: framing, keep-alive and WebSocket upgrades need no directive";
  warn(`this has no effect: Sluice manages the ${text} header itself`, offset, hint);
  return undefined;
}
