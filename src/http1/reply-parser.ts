import type { HeaderList } from "../http/headers.ts";
import { MalformedReply, type ParsedHead, parseHead, parseTrailers } from "./reply-head.ts";

export interface ReplyEvents {
  onInterim(head: ParsedHead): void;
  onHead(head: ParsedHead): void;
  onData(chunk: Uint8Array): void;
  /** `reusable`: the reply allows another request, and no stray bytes came after it. */
  onComplete(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined, reusable: boolean): void;
}

type State = "head" | "sized" | "chunk-size" | "chunk-data" | "chunk-end" | "trailers" | "until-close" | "done";

const LARGEST_SECTION = 64 * 1024;
const MOST_INTERIM_REPLIES = 16;
const CHUNK_SIZE = /^([0-9a-fA-F]{1,12})[ \t]*(?:;[\t\x20-\x7e\x80-\xff]*)?\r\n$/;
const CR = 13;
const LF = 10;

/** Splits one HTTP/1.x reply into head, data and trailers, however its bytes are cut. Throws MalformedReply. */
export class ReplyParser {
  private state: State = "head";
  /** Bytes left of the body or of the current chunk. */
  private remaining = 0;
  private persistent = false;
  private interimReplies = 0;
  /** The start of a line or section whose end has not arrived. */
  private partial = "";
  /** The length of the line being read so far, and whether it ends in a CR. */
  private column = 0;
  private afterCr = false;
  /** Where `push` has got to in its input. */
  private at = 0;

  constructor(
    private readonly events: ReplyEvents,
    private readonly isHead: boolean,
    private readonly wantsUpgrade: boolean,
  ) {}

  push(bytes: Buffer): void {
    this.at = 0;
    while (this.at < bytes.length && this.state !== "done") this.step(bytes);
  }

  /** The upstream closed in an orderly way. Returns whether that is how this reply ends. */
  finish(): boolean {
    if (this.state !== "until-close") return false;
    this.state = "done";
    this.events.onComplete(undefined, undefined, false);
    return true;
  }

  /** Makes no further calls, also from a `push` that is under way. */
  stop(): void {
    this.state = "done";
  }

  private step(bytes: Buffer): void {
    const { state } = this;
    if (state === "sized" || state === "chunk-data") {
      const chunk = bytes.subarray(this.at, this.at + this.remaining);
      this.at += chunk.length;
      this.remaining -= chunk.length;
      if (this.remaining === 0 && state === "sized") return this.complete(bytes, chunk, undefined);
      if (this.remaining === 0) this.state = "chunk-end";
      return this.events.onData(chunk);
    }
    if (state === "until-close") {
      const chunk = bytes.subarray(this.at);
      this.at = bytes.length;
      return this.events.onData(chunk);
    }
    const text = this.readLines(bytes, state === "head" || state === "trailers");
    if (text === undefined) return;
    if (state === "head") this.begin(bytes, parseHead(text));
    else if (state === "trailers") this.complete(bytes, undefined, parseTrailers(text));
    else if (state === "chunk-size") this.beginChunk(text);
    else if (text === "\r\n") this.state = "chunk-size";
    else throw new MalformedReply("a chunk is longer than its size");
  }

  /** One line, or all lines up to an empty one, with their CRLFs; undefined until they are whole. */
  private readLines(bytes: Buffer, untilEmpty: boolean): string | undefined {
    const start = this.at;
    const limit = Math.min(bytes.length, start + LARGEST_SECTION - this.partial.length);
    let lineStart = start - this.column;
    for (let i = start; i < limit; i++) {
      if (bytes[i] !== LF) continue;
      if (i === start ? !this.afterCr : bytes[i - 1] !== CR) throw new MalformedReply("a line ends without a CR");
      if (!untilEmpty || i - lineStart === 1) {
        const text = this.partial + bytes.toString("latin1", start, i + 1);
        this.partial = "";
        this.column = 0;
        this.afterCr = false;
        this.at = i + 1;
        return text;
      }
      lineStart = i + 1;
    }
    if (limit < bytes.length) throw new MalformedReply("its head, a chunk header or its trailers exceed 64 KiB");
    const seen = this.partial.length;
    this.partial += bytes.toString("latin1", start);
    // Another protocol is refused at once, rather than when it times out.
    if (this.state === "head" && seen < 7 && !"HTTP/1.".startsWith(this.partial.slice(0, 7))) {
      throw new MalformedReply("it is not HTTP/1.x");
    }
    this.column = limit - lineStart;
    this.afterCr = bytes[limit - 1] === CR;
    this.at = limit;
    return undefined;
  }

  private begin(bytes: Buffer, head: ParsedHead): void {
    const { status } = head;
    if (status === 101) {
      // Tunnelling anything else, such as h2c, would carry requests past the policies.
      if (!this.wantsUpgrade || head.upgrade?.toLowerCase() !== "websocket") {
        throw new MalformedReply("it switches to a protocol that was not asked for");
      }
      this.state = "until-close";
      return this.events.onHead(head);
    }
    if (status < 200) {
      if (++this.interimReplies > MOST_INTERIM_REPLIES) throw new MalformedReply("it has too many 1xx replies");
      if (status !== 100) this.events.onInterim(head);
      return;
    }
    const empty = this.isHead || status === 204 || status === 304 || head.length === 0;
    this.persistent = head.persistent;
    this.remaining = head.length;
    this.state = head.chunked ? "chunk-size" : head.length === -1 ? "until-close" : "sized";
    this.events.onHead(head);
    if (empty) this.complete(bytes, undefined, undefined);
  }

  private beginChunk(line: string): void {
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (size === undefined) throw new MalformedReply("a chunk size is not a hexadecimal number");
    this.remaining = Number.parseInt(size, 16);
    this.state = this.remaining === 0 ? "trailers" : "chunk-data";
  }

  private complete(bytes: Buffer, lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    if (this.state === "done") return;
    this.state = "done";
    this.events.onComplete(lastChunk, trailers, this.persistent && this.at === bytes.length);
  }
}
