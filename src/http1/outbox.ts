/** Writes the parts of a message that both directions share. */
import type { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";

/** Room for a head and a slice of its body, so that they leave in one write. */
const CAPACITY = 128 * 1024;
/** Up to here a loop is quicker than a call into the runtime. */
const LONGEST_BY_HAND = 20;
const LF = 10;
const CR = 13;
const SPACE = 32;
const COLON = 58;

/** What `Buffer.write` calls, at half the cost. */
type Latin1Writer = Outbox["bytes"] & { latin1Write(text: string, offset: number): number };

/** Bytes on their way out. Copying each piece in is far cheaper than joining some forty strings. */
export class Outbox {
  bytes = Buffer.allocUnsafeSlow(CAPACITY);
  /** What lies beyond this is an earlier message's, and must never be sent. */
  length = 0;

  get room(): number {
    return this.bytes.length - this.length;
  }

  /** `text` is a byte string. */
  put(text: string): void {
    const { length } = this;
    if (text.length > this.room) this.grow(length + text.length);
    const { bytes } = this;
    if (text.length > LONGEST_BY_HAND) (bytes as Latin1Writer).latin1Write(text, length);
    else for (let i = 0; i < text.length; i++) bytes[length + i] = text.charCodeAt(i);
    this.length = length + text.length;
  }

  putBytes(piece: Uint8Array): void {
    if (piece.length > this.room) this.grow(this.length + piece.length);
    this.bytes.set(piece, this.length);
    this.length += piece.length;
  }

  /** Each line after a CRLF, without those that frame the message and any named `except`. */
  putFields({ keys, names, values }: HeaderList, except: string): void {
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i] as string;
      if (key === except || isFraming(key)) continue;
      this.putPair(CR, LF);
      this.put(names[i] as string);
      this.putPair(COLON, SPACE);
      this.put(values[i] as string);
    }
  }

  private putPair(first: number, second: number): void {
    if (this.room < 2) this.grow(this.length + 2);
    this.bytes[this.length++] = first;
    this.bytes[this.length++] = second;
  }

  private grow(needed: number): void {
    const larger = Buffer.allocUnsafeSlow(2 * needed);
    larger.set(this.bytes);
    this.bytes = larger;
  }
}

const outbox = new Outbox();

/** The thread's one outbox, empty. What is put in it holds until the next call. */
export function openOutbox(): Outbox {
  outbox.length = 0;
  return outbox;
}

/** What goes before a chunk of `length` bytes, which is not 0. A CRLF follows the chunk. */
export function chunkStart(length: number): string {
  return `${length.toString(16)}\r\n`;
}

/** The end of a chunked body. */
export function chunksEnd(trailers: HeaderList | undefined): string {
  const lines = trailers?.entries().map(([name, value]) => `${name}: ${value}\r\n`) ?? [];
  return `0\r\n${lines.join("")}\r\n`;
}
