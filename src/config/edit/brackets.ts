/** Takes items out of a list or an inline table and puts others in, and keeps its commas right. */
import { indentAt, lineStart, nextLine } from "./lines.ts";
import type { Brackets, Item } from "./outline.ts";
import type { Splice } from "./saved-text.ts";

export interface BracketEdit {
  /** Not all of them. */
  readonly removed: Set<Item>;
  /** New items as text, by the index of the old one that they go before. */
  readonly added: Map<number, string[]>;
}

const cut = (start: number, end: number): Splice => ({ start, end, text: "" });
const put = (at: number, text: string): Splice => ({ start: at, end: at, text });

/** Nothing shares its lines but its comma and a comment. */
function standsAlone(text: string, { start, end, comma }: Item): boolean {
  if (!/^[ \t]*,?[ \t]*(?:#[^\n]*)?\n$/.test(text.slice(end, nextLine(text, end)))) return false;
  return text.slice(lineStart(text, start), start).trim() === "" && (comma ?? end) < nextLine(text, end);
}

function removal(text: string, item: Item, isAtTheEnd: boolean): Splice[] {
  let { start, end, comma } = item;
  if (standsAlone(text, item)) return [cut(lineStart(text, start), nextLine(text, end))];
  if (isAtTheEnd) while (text[start - 1] === " ") start--;
  if (comma === undefined) return [cut(start, end)];
  let next = comma + 1;
  if (!isAtTheEnd) while (text[next] === " ") next++;
  return text.slice(end, comma).includes("\n") ? [cut(start, end), cut(comma, next)] : [cut(start, next)];
}

export function editBrackets(text: string, { items }: Brackets, { removed, added }: BracketEdit): Splice[] {
  const kept = items.filter((item) => !removed.has(item));
  const [first, last] = [kept[0] as Item, kept.at(-1) as Item];
  const splices = [...removed].flatMap((item) => removal(text, item, item.start > last.start));
  const asLines = (texts: readonly string[], like: Item): string =>
    texts.map((item) => `${indentAt(text, like.start)}${item},\n`).join("");

  let lastNeedsComma = items.at(-1)?.comma !== undefined;
  for (const [index, texts] of added) {
    const before = items.slice(0, index).findLast((item) => !removed.has(item));
    if (before === undefined) {
      if (standsAlone(text, first)) splices.push(put(lineStart(text, first.start), asLines(texts, first)));
      else splices.push(put(first.start, `${texts.join(", ")}, `));
    } else if (standsAlone(text, before)) {
      splices.push(put(nextLine(text, before.end), asLines(texts, before)));
      lastNeedsComma ||= before === last;
    } else splices.push(put(before.end, `, ${texts.join(", ")}`));
  }
  if (lastNeedsComma && last.comma === undefined) splices.push(put(last.end, ","));
  if (!lastNeedsComma && last.comma !== undefined) splices.push(cut(last.comma, last.comma + 1));
  return splices;
}
