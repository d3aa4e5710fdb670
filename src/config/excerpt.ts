/** The line that a diagnostic shows. Diagnostics reach logs and the admin API, so it must not show a secret. */
import { looksSecret, type Secrets } from "./secrets.ts";
import type { Source } from "./source.ts";

const WIDTH = 160;
/** How far from the error a secret, or the key that marks it as one, is looked for. */
const REACH = 4096;
const LINES_BACK = 500;

const HEADER = /^\s*\[+\s*([\w.\s-]+)\]/;
const FIRST_KEY = /^\s*([\w.-]+)\s*=/;
const KEY = /(?<![\w.-])([\w.-]+)["']?\s*[=:\s]/g;
const URL_CREDENTIALS = /(?<=:\/\/)[^\s/"']+(?=@)/g;

function stars(length: number): string {
  return "*".repeat(length);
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
    if (isKey && looksSecret(key)) return index + whole.length;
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
  const start = startOfSecrets(near, isAmongSecrets(source, line));
  const values = near.slice(start).replace(/\$\{env:\w+\}|[^\s"'[\]{},=]/g, (part) => (part[1] ? part : "*"));
  const masked = secrets.redact(
    (near.slice(0, start) + values).replace(URL_CREDENTIALS, (part) => stars(part.length)),
    stars,
  );

  const caret = column - 1 - skipped;
  const from = masked.length > WIDTH ? Math.max(0, caret - WIDTH / 2) : 0;
  const [before, after] = [from > 0 ? "…" : "", masked.length > from + WIDTH ? "…" : ""];
  return { text: before + masked.slice(from, from + WIDTH) + after, caret: before.length + caret - from };
}
