import { decodeText, detectEncoding } from "../read/text.ts";

/** `text` in place of the stretch from `start` to `end`. */
export interface Splice {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

const LINE_END = /\r\r\n|\r\n?|\n/g;

/** A file's text as the loader reads it, which can be changed and saved the way that it came. */
export class SavedText {
  /** With LF line ends, and one after the last line. */
  readonly text: string;
  readonly #encoding: ReturnType<typeof detectEncoding>;
  readonly #mark: string;
  readonly #lineEnds: readonly string[];
  readonly #lastIsOpen: boolean;

  /** Throws an EncodingError. */
  constructor(bytes: Uint8Array) {
    const text = decodeText(bytes);
    this.#encoding = detectEncoding(bytes);
    const raw = new TextDecoder(this.#encoding as "utf-8", { ignoreBOM: true }).decode(bytes);
    this.#mark = /^\uFEFF*/.exec(raw)?.[0] ?? "";
    this.#lineEnds = raw.match(LINE_END) ?? [];
    this.#lastIsOpen = text !== "" && !text.endsWith("\n");
    this.text = this.#lastIsOpen ? `${text}\n` : text;
  }

  /** The file's bytes after `splices`. Deletions may overlap; insertions at one place keep their order. */
  with(splices: readonly Splice[]): Uint8Array {
    const usual = this.#lineEnds[0] ?? "\n";
    let [result, copied, line] = [this.#mark, 0, 0];
    const pass = (end: number): string => {
      const passed = this.text.slice(copied, end).replaceAll("\n", () => this.#lineEnds[line++] ?? usual);
      copied = Math.max(copied, end);
      return passed;
    };
    const inOrder = splices.toSorted((a, b) => a.start - b.start || Number(a.end > a.start) - Number(b.end > b.start));
    for (const { start, end, text } of inOrder) {
      result += pass(start) + text.replaceAll("\n", usual);
      pass(end);
    }
    result += pass(this.text.length);
    if (this.#lastIsOpen) result = result.replace(/(?:\r\r\n|\r\n?|\n)$/, "");
    if (this.#encoding === "utf-8") return Buffer.from(result);
    return this.#encoding === "utf-16le" ? Buffer.from(result, "utf16le") : Buffer.from(result, "utf16le").swap16();
  }
}
