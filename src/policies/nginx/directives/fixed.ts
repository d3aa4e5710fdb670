/** Arguments that are settled at load. */
import { unshield } from "../literal.ts";
import type { Level } from "../program.ts";
import { quote, SnippetError, type Word } from "../syntax.ts";

export function fixed({ text, offset }: Word): string {
  if (!text.includes("$")) return unshield(text);
  throw new SnippetError(
    `${quote(text)} cannot hold a variable here`,
    offset,
    "write fixed text, with an [[api]] for each case",
  );
}

/** An absolute path. */
export function fileNamed(word: Word, { program: { disk } }: Level): string {
  const file = fixed(word);
  if (file === "") throw new SnippetError("the path is empty", word.offset);
  return disk ? disk.resolve(file) : file;
}
