/** `include`: puts the directives of other files in its place. */
import type { FileReader } from "../../policy/policy.ts";
import { type Directive, parseSnippet, quote, SnippetError, type Word } from "./syntax.ts";

/** How a snippet reaches the files that it names. */
export interface Disk extends Pick<FileReader, "text" | "glob"> {
  /** The absolute path of a file that the snippet names. */
  resolve(path: string): string;
}

/** Files that include each other twice over would otherwise grow without end. */
const MOST_FILES = 10_000;
const MOST_TEXT = 32 * 1024 * 1024;

/** Each included file is given the offsets after those of the text before it, so that one number is any place. */
export class Includes {
  private readonly files: { readonly file: string; readonly start: number }[] = [];
  private next: number;

  constructor(
    source: string,
    private readonly disk: Disk | undefined,
    private readonly reporting: (work: () => void) => void,
  ) {
    this.next = source.length + 1;
  }

  /** `file` is undefined for a place in the snippet itself. */
  locate(offset: number): { file?: string; offset: number } {
    const found = this.files.findLast(({ start }) => start <= offset);
    return found ? { file: found.file, offset: offset - found.start } : { offset };
  }

  /** `within` are the files that are being read. */
  expand(directives: readonly Directive[], within: readonly string[] = []): Directive[] {
    return directives.flatMap((directive) => {
      const { name, block } = directive;
      if (name.text !== "include") return block ? { ...directive, block: this.expand(block, within) } : directive;
      const included: Directive[][] = [];
      this.reporting(() => {
        const word = onlyArgument(directive);
        for (const file of this.matches(word))
          included.push(this.expand(this.read(file, word, within), [...within, file]));
      });
      return included.flat();
    });
  }

  private matches({ text, offset }: Word): readonly string[] {
    const { disk } = this;
    if (!disk) throw new SnippetError("no file can be included here", offset, "paste the file's directives");
    return atWord(offset, () => (/[*?[]/.test(text) ? disk.glob(disk.resolve(text)) : [disk.resolve(text)]));
  }

  private read(file: string, { text: written, offset }: Word, within: readonly string[]): Directive[] {
    if (within.includes(file)) throw new SnippetError(`${quote(written)} includes itself`, offset);
    if (this.files.length >= MOST_FILES || this.next > MOST_TEXT) {
      throw new SnippetError(`a snippet may include ${MOST_FILES} files and 32 MiB in all`, offset);
    }
    const text = atWord(offset, () => (this.disk as Disk).text(file));
    const start = this.next;
    this.files.push({ file, start });
    this.next += text.length + 1;
    return parseSnippet(text, start);
  }
}

function onlyArgument({ name, args: [word, extra], block }: Directive): Word {
  if (word && !extra && !block) return word;
  throw new SnippetError('"include" takes one file and ends in a semicolon', name.offset, "write: include FILE;");
}

function atWord<T>(offset: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new SnippetError((error as Error).message, offset, "a relative path starts at the policy file's folder");
  }
}
