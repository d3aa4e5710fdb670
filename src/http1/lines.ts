import { LARGEST_HEAD } from "../http/headers.ts";

/** A message that cannot be read in exactly one way. `status` is the answer, if it is a request. */
export class MalformedMessage extends Error {
  constructor(
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

const TAB = 9;
const LF = 10;
const CR = 13;
const DEL = 127;
const SECTION_END = Buffer.from("\r\n\r\n");
/** Apart, the runtime searches for each of these many bytes at a time. Joined into one, it does not. */
const CONTROL = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f]/;
const BARE_CR = /\r[^\n]/;
const BARE_LF = /[^\r]\n/;

/** What a read ends at: the first line's end, or an empty line. Only a reply's head may end its lines with LF alone. */
export type Extent = "line" | "section" | "lax-section";

/**
 * Gathers lines, however their bytes are cut, in linear time. What it returns holds no control character
 * but tabs and the ends of lines, so those who split it need not look again.
 */
export class LineReader {
  /** How many bytes of unfinished lines it holds. */
  size = 0;
  /** How many lines among them have ended. */
  lines = 0;
  /** Where in its input the last `read` stopped. */
  at = 0;
  private partial: Buffer | undefined = undefined;
  /** The length so far of the line being read, and whether that ends in a CR. */
  private column = 0;
  private afterCr = false;

  /** The text with its line ends, as a byte string; undefined until it is whole. Throws MalformedMessage. */
  read(bytes: Buffer, from: number, extent: Extent): string | undefined {
    const whole = this.size === 0 && extent !== "line" ? this.readAtOnce(bytes, from) : undefined;
    return whole ?? this.readByByte(bytes, from, extent);
  }

  /** The start of what it holds. */
  peek(length: number = this.size): string {
    return this.partial?.toString("latin1", 0, Math.min(length, this.size)) ?? "";
  }

  clear(): void {
    this.partial = undefined;
    this.size = this.lines = this.column = 0;
    this.afterCr = false;
  }

  /** Nearly every section comes in one read and has nothing wrong. Any other is left to `readByByte`. */
  private readAtOnce(bytes: Buffer, from: number): string | undefined {
    if ((bytes[from] as number) < 32) return undefined;
    const length = bytes.indexOf(SECTION_END, from) + SECTION_END.length - from;
    if (length <= SECTION_END.length || length > LARGEST_HEAD) return undefined;
    const text = bytes.toString("latin1", from, from + length);
    if (CONTROL.test(text) || BARE_CR.test(text) || BARE_LF.test(text)) return undefined;
    this.at = from + length;
    return text;
  }

  private readByByte(bytes: Buffer, from: number, extent: Extent): string | undefined {
    const limit = Math.min(bytes.length, from + LARGEST_HEAD - this.size);
    let lineStart = from - this.column;
    let crAt = this.afterCr ? from - 1 : lineStart - 1;
    for (let i = from; i < limit; i++) {
      const byte = bytes[i] as number;
      if ((byte >= 32 && byte !== DEL) || byte === TAB) continue;
      if (byte === CR && crAt < lineStart) {
        crAt = i;
        continue;
      }
      const bare = crAt < lineStart;
      if (byte !== LF || (!bare && crAt !== i - 1)) this.fail(bytes, from, i, "it holds a control character", 400);
      if (bare && extent !== "lax-section") this.fail(bytes, from, i, "a line ends without a CR", 400);
      if (extent === "line" || i - lineStart === (bare ? 0 : 1)) return this.finish(bytes, from, i + 1);
      lineStart = i + 1;
      this.lines++;
    }
    if (crAt >= lineStart && crAt !== limit - 1) this.fail(bytes, from, limit, "it holds a control character", 400);
    if (limit < bytes.length)
      this.fail(bytes, from, limit, "its head, a chunk's size or its trailers exceed 64 KiB", 431);
    this.keep(bytes, from, limit);
    this.column = limit - lineStart;
    this.afterCr = crAt >= lineStart;
    this.at = limit;
    return undefined;
  }

  private finish(bytes: Buffer, from: number, to: number): string {
    let text: string;
    if (this.size === 0) {
      text = bytes.toString("latin1", from, to);
    } else {
      this.keep(bytes, from, to);
      text = this.peek();
    }
    this.clear();
    this.at = to;
    return text;
  }

  /** It keeps what came before the mistake, which can tell a log whose request that was. */
  private fail(bytes: Buffer, from: number, to: number, message: string, status: number): never {
    this.keep(bytes, from, to);
    throw new MalformedMessage(message, status);
  }

  private keep(bytes: Buffer, from: number, to: number): void {
    const size = this.size + to - from;
    if (this.partial === undefined || size > this.partial.length) {
      const larger = Buffer.alloc(Math.min(2 * size, LARGEST_HEAD));
      this.partial?.copy(larger, 0, 0, this.size);
      this.partial = larger;
    }
    bytes.copy(this.partial, this.size, from, to);
    this.size = size;
  }
}
