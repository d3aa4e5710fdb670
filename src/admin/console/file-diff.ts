import { isOnlyAReference } from "../../config/decode/references.ts";
import { looksSecret, MASK } from "../../config/diagnostics/secrets.ts";
import { gapsBetween } from "../../config/edit/align.ts";
import type { TomlDocument } from "../../config/edit/document.ts";
import { partsOf } from "../../config/edit/outline.ts";
import { formatValue, valueAt } from "../../config/edit/values.ts";
import { FILE_SHAPE } from "./leaves.ts";
import { masked, type Redact } from "./masks.ts";

const CONTEXT = 3;
const MAX_LINES = 400;
const MAX_WIDTH = 2000;

/** A secret may have been commented out, with its key or as an entry of a table of keys. */
function maskComments(between: string): string {
  const isSuspect = (comment: string): boolean =>
    /^#\s*[\w."'-]+\s*=/.test(comment) || comment.split(/\W+/).some(looksSecret);
  const maskValues = (comment: string): string =>
    comment.replace(/"[^"]*"|'[^']*'/g, (quoted) => (isOnlyAReference(quoted.slice(1, -1)) ? quoted : `"${MASK}"`));
  return between.replace(/#.*/g, (comment) => (isSuspect(comment) ? maskValues(comment) : comment));
}

/** The file's lines, as many as it has, without its secrets. */
function shownLines({ outline, value }: TomlDocument, redact: Redact): string[] {
  const { text } = outline;
  const shown = masked(value, FILE_SHAPE, redact);
  const scalars = partsOf(outline.root).flatMap(([path, part]) =>
    part.kind === "scalar" && part.item
      ? [{ ...part.item, real: part.value, safe: valueAt(shown, ...path) ?? MASK }]
      : [],
  );
  let [result, copied] = ["", 0];
  for (const { valueStart, end, real, safe } of scalars.toArray().sort((a, b) => a.end - b.end)) {
    const written = text.slice(valueStart, end);
    const standIn = formatValue(safe, written);
    const breaks = (piece: string): number => piece.split("\n").length - 1;
    const fitted = breaks(standIn) === breaks(written) ? standIn : `"${MASK}"${"\n".repeat(breaks(written))}`;
    result += maskComments(text.slice(copied, valueStart)) + (Object.is(real, safe) ? written : fitted);
    copied = end;
  }
  return (result + maskComments(text.slice(copied))).split("\n").slice(0, -1);
}

/** A unified diff to be read, not applied: secrets are masked, and a long one is cut. */
export function fileDiff(before: TomlDocument, after: TomlDocument, redact: Redact): string {
  const real = ({ outline }: TomlDocument): string[] => outline.text.split("\n").slice(0, -1);
  const [old, fresh] = [shownLines(before, redact), shownLines(after, redact)];
  const gaps = gapsBetween(real(before), real(after));
  const marked = (mark: string, lines: readonly string[], start: number, end: number): string[] =>
    lines.slice(start, Math.min(end, start + MAX_LINES)).map((line) => mark + redact(line).slice(0, MAX_WIDTH));

  const hunks: (typeof gaps)[] = [];
  for (const [index, gap] of gaps.entries()) {
    const previous = gaps[index - 1];
    if (previous && gap.from - previous.from - previous.removed <= 2 * CONTEXT) hunks.at(-1)?.push(gap);
    else hunks.push([gap]);
  }
  const lines = hunks.flatMap((hunk) => {
    const { from: first = 0, to = 0 } = hunk[0] ?? {};
    const start = Math.max(0, first - CONTEXT);
    let at = start;
    const body = hunk.flatMap(({ from, removed, to, added }) => {
      const context = marked(" ", old, at, from);
      at = from + removed;
      return [...context, ...marked("-", old, from, at), ...marked("+", fresh, to, to + added)];
    });
    const end = Math.min(old.length, at + CONTEXT);
    const growth = hunk.reduce((sum, { added, removed }) => sum + added - removed, 0);
    const header = `@@ -${start + 1},${end - start} +${to - first + start + 1},${end - start + growth} @@`;
    return [header, ...body, ...marked(" ", old, at, end)];
  });
  const shown = lines.length > MAX_LINES ? [...lines.slice(0, MAX_LINES), "… and more"] : lines;
  return shown.map((line) => `${line}\n`).join("");
}
