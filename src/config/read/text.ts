/** Bytes to text, for files as editors and shells on any system save them. */

export type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** The bytes are not text. */
export class EncodingError extends Error {
  constructor(
    message: string,
    /** The file's text, up to the first byte that could not be read. */
    readonly before: string,
  ) {
    super(message);
  }
}

export function detectEncoding(bytes: Uint8Array): Encoding {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Without a mark, UTF-16 shows by its ASCII characters: half of each is a zero byte, which UTF-8 text never has.
  let oddOverEven = 0;
  for (let at = bytes.indexOf(0); at >= 0; at = bytes.indexOf(0, at + 1)) oddOverEven += at % 2 === 1 ? 1 : -1;
  if (Math.abs(oddOverEven) <= 1 + bytes.length / 64) return "utf-8";
  return oddOverEven > 0 ? "utf-16le" : "utf-16be";
}

function decoder(encoding: Encoding): TextDecoder {
  return new TextDecoder(encoding as "utf-8", { fatal: true });
}

function withPlainLineEnds(text: string): string {
  return text.replace(/^\uFEFF+/, "").replace(/\r\r\n|\r\n?/g, "\n");
}

/** The longest start of `bytes` that decodes. A decoder does not say where it failed, so this bisects. */
function readablePart(bytes: Uint8Array, encoding: Encoding): string {
  let readable = "";
  for (let good = 0, bad = bytes.length + 1; bad - good > 1; ) {
    const middle = (good + bad) >> 1;
    try {
      readable = decoder(encoding).decode(bytes.subarray(0, middle), { stream: true });
      good = middle;
    } catch {
      bad = middle;
    }
  }
  return readable;
}

/** UTF-8 or UTF-16, without its byte-order mark, with LF line ends. Throws an EncodingError. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  let text: string;
  try {
    text = withPlainLineEnds(decoder(encoding).decode(bytes));
  } catch {
    const before = withPlainLineEnds(readablePart(bytes, encoding));
    throw new EncodingError(`these bytes are not valid ${encoding === "utf-8" ? "UTF-8" : "UTF-16"} text`, before);
  }
  const zero = text.indexOf("\0");
  if (zero >= 0) throw new EncodingError("a zero byte is not valid UTF-8 or UTF-16 text", text.slice(0, zero));
  return text;
}
