/** The line that a diagnostic shows. Diagnostics reach logs and the admin API, so it must not show a secret. */

import type { Source } from "../read/source.ts";
import { looksSecret, type Secrets, USER_AND_PASSWORD } from "./secrets.ts";

const WIDTH = 160;
/** How far from the error a secret, or the key that marks it as one, is looked for. */
const REACH = 4096;
const LINES_BACK = 500;

const HEADER = /^\s*\[+\s*([\w.-][\w.\s"'-]*)\]/;
const FIRST_KEY = /^\s*([\w.-]+)\s*=/;
const KEY = /(?<![\w.-])([\w.-]+)["']?\s*[=:\s]/g;
const TRIPLE_QUOTE = /"""|'''/g;
/** A URL's, and an Authorization header's. */
const CREDENTIALS = /(?<=:\/\/)[^\s/"']+(?=@)|(?<=\b(?:Bearer|Basic) )[\w.~+/=-]+/g;
const KEY_FILE = /^\s*["'][^"']*\.(?:pem|key)["']/;
const REFERENCE_AND_COMMENT = /^(\s*"\$\{(?:env|var|file):[\w./-]+\}")\s+#.*/;

function stars(length: number): string {
  return "*".repeat(length);
}

/** Whether a line continues a string of several lines whose key suggests a secret. */
function isInSecretText(source: Source, line: number): boolean {
  for (let number = line - 1; number > Math.max(0, line - LINES_BACK); number--) {
    const text = source.line(number).slice(0, REACH);
    const quotes = text.match(TRIPLE_QUOTE)?.length ?? 0;
    if (quotes > 0) return quotes % 2 === 1 && startOfSecrets(text, false) <= text.search(TRIPLE_QUOTE);
  }
  return false;
}

/** Whether a line is under a header, or inside a list or a table, whose name suggests secrets. */
function isAmongSecrets(source: Source, line: number): boolean {
  if (HEADER.test(source.line(line).slice(0, WIDTH))) return false;
  let closed = false;
  for (let number = line - 1; number > Math.max(0, line - LINES_BACK); number--) {
    const text = source.line(number).slice(0, WIDTH);
    const header = HEADER.exec(text)?.[1];
    if (header !== undefined) return looksSecret(header);
    const code = text.replace(/"[^"]*"|'[^']*'|#.*/g, "");
    const unclosed = code.split(/[[{]/).length - code.split(/[\]}]/).length;
    closed ||= unclosed < 0;
    if (unclosed > 0 && !closed && looksSecret(code)) return true;
  }
  return false;
}

/** Where the values that look secret begin, or the line's length. */
function startOfSecrets(text: string, amongSecrets: boolean): number {
  if (amongSecrets) return FIRST_KEY.exec(text)?.[0].length ?? 0;
  for (const { 0: whole, 1: key = "", index } of text.matchAll(KEY)) {
    const isKey = whole.endsWith("=") || text.slice(0, index).trim() === "";
    const end = index + whole.length;
    if (isKey && (looksSecret(key) || (key === "key" && !KEY_FILE.test(text.slice(end))))) return end;
  }
  return text.length;
}

/** The line, or the part of a long one around `column`, and the index in it that `column` became. */
export function excerpt(
  source: Source,
  line: number,
  column: number,
  secrets: Secrets,
): { text: string; caret: number } {
  const skipped = Math.max(0, column - REACH);
  const near = source.line(line).slice(skipped, column + REACH);
  const start = isInSecretText(source, line) ? 0 : startOfSecrets(near, isAmongSecrets(source, line));
  const values = near
    .slice(start)
    .replace(REFERENCE_AND_COMMENT, "$1")
    .replace(/\$\{(?:env|var|file):[\w./-]+\}|[^\s"'[\]{},=]/g, (part) => (part[1] ? part : "*"));
  const cover = (part: string): string => stars(part.length);
  const covered = (near.slice(0, start) + values).replace(USER_AND_PASSWORD, cover).replace(CREDENTIALS, cover);
  const masked = secrets.redact(covered, stars);

  const caret = column - 1 - skipped;
  const from = masked.length > WIDTH ? Math.max(0, caret - WIDTH / 2) : 0;
  const [before, after] = [from > 0 ? "…" : "", masked.length > from + WIDTH ? "…" : ""];
  return { text: before + masked.slice(from, from + WIDTH) + after, caret: before.length + caret - from };
}
