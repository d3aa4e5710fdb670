import { isAscii } from "node:buffer";
import type { Charset } from "./content-type.ts";
import { type Limits, Scanner, type Violation } from "./scanner.ts";

/** Gives the next bytes in UTF-8, or undefined if they cannot be read. */
type Transcode = (bytes: Uint8Array, last: boolean) => Uint8Array | undefined;

/** Enough bytes to hold any byte-order mark. */
const HEAD = 3;

/** A byte that UTF-8 never has. */
const NOT_UTF8 = Buffer.of(0xff);

const LONE_SURROGATE = /\p{Surrogate}/u;

function fromUtf16(bigEndian: boolean): Transcode {
  let carried = Buffer.alloc(0);
  return (bytes, last) => {
    const all = Buffer.concat([carried, bytes]);
    let end = all.length & ~1;
    const endsInHighSurrogate = end > 0 && (all[bigEndian ? end - 2 : end - 1] as number) >> 2 === 0x36;
    if (endsInHighSurrogate && !last) end -= 2;
    carried = all.subarray(end);
    const units = all.subarray(0, end);
    const text = (bigEndian ? units.swap16() : units).toString("utf16le");
    if (text.isWellFormed() && !(last && carried.length > 0)) return Buffer.from(text);
    // The scanner stops at the mark, unless the text has an earlier fault.
    return Buffer.concat([Buffer.from(text.split(LONE_SURROGATE, 1)[0] as string), NOT_UTF8]);
  };
}

const fromLatin1: Transcode = (bytes) => Buffer.from(Buffer.from(bytes).toString("latin1"));

/**
 * Whether two names are the same depends on the charset, and an upstream may ignore the declared one. Only in ASCII
 * do all readings agree.
 */
const asciiOnly: Transcode = (bytes) => (isAscii(bytes) ? bytes : undefined);

/** Scans a document in its own charset. JSON starts in ASCII, so the first bytes give UTF-16 away (RFC 4627 §3). */
export class TextScanner {
  private readonly scanner: Scanner;
  private transcode: Transcode | undefined = undefined;
  private started = false;
  private head: Uint8Array | undefined = undefined;

  constructor(
    private readonly limits: Limits,
    private readonly charset: Charset,
  ) {
    this.scanner = new Scanner(limits);
  }

  /** As `Scanner.write`, but no bytes at all are a valid document. */
  write(chunk: Uint8Array, last: boolean): Violation | undefined {
    let bytes: Uint8Array | undefined = chunk;
    if (!this.started) {
      if (this.head) bytes = Buffer.concat([this.head, chunk]);
      if (bytes.length === 0) return undefined;
      if (bytes.length < HEAD && !last) {
        this.head = Uint8Array.from(bytes);
        return undefined;
      }
      this.started = true;
      const mark = this.chooseEncoding(bytes);
      if (mark > 0) bytes = bytes.subarray(mark);
    }
    if (this.transcode) bytes = this.transcode(bytes, last);
    return bytes ? this.scanner.write(bytes, last) : { kind: "invalid", reason: "Unsupported charset" };
  }

  /** Returns the length of the byte-order mark. */
  private chooseEncoding(head: Uint8Array): number {
    const first = head[0];
    const second = head[1];
    const marked = (first === 0xfe && second === 0xff) || (first === 0xff && second === 0xfe);
    if (this.charset === "unreadable") {
      this.transcode = () => undefined;
    } else if (marked || first === 0 || second === 0 || this.charset === "utf-16") {
      this.transcode = fromUtf16(first === 0xfe || first === 0);
    } else if (this.charset === "latin1") {
      this.transcode = this.limits.uniqueNames ? asciiOnly : fromLatin1;
    } else if (first === 0xef && second === 0xbb && head[2] === 0xbf) {
      return 3;
    }
    return marked ? 2 : 0;
  }
}
