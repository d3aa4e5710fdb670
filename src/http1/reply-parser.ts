import type { HeaderList } from "../http/headers.ts";
import { BodyDecoder } from "./body-decoder.ts";
import { LineReader, MalformedMessage } from "./lines.ts";
import { type ParsedHead, parseHead } from "./reply-head.ts";

export interface ReplyEvents {
  onInterim(head: ParsedHead): void;
  onHead(head: ParsedHead): void;
  onData(chunk: Uint8Array): void;
  /** `reusable`: the reply allows another request, and no stray bytes came after it. */
  onComplete(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined, reusable: boolean): void;
}

const MOST_INTERIM_REPLIES = 16;
const VERSION = "HTTP/1.";

/** Splits one HTTP/1.x reply into head, data and trailers, however its bytes are cut. Throws MalformedMessage. */
export class ReplyParser {
  private readonly lines = new LineReader();
  private body: BodyDecoder | undefined = undefined;
  private done = false;
  private persistent = false;
  private interimReplies = 0;

  constructor(
    private readonly events: ReplyEvents,
    private readonly isHead: boolean,
    private readonly wantsUpgrade: boolean,
  ) {}

  push(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && !this.done; ) {
      at = this.body === undefined ? this.readHead(bytes, at) : this.readBody(this.body, bytes, at);
    }
  }

  /** The upstream closed in an orderly way. Returns whether that is how this reply ends. */
  finish(): boolean {
    if (this.done || !this.body?.endsAtClose) return false;
    this.complete(undefined, false);
    return true;
  }

  /** Makes no further calls, also from a `push` that is under way. */
  stop(): void {
    this.done = true;
  }

  private readHead(bytes: Buffer, from: number): number {
    const { lines } = this;
    const seen = lines.size;
    const text = lines.read(bytes, from, "lax-section");
    if (text !== undefined) this.begin(parseHead(text), lines.at === bytes.length);
    // Another protocol is refused at once, rather than when it times out.
    else if (seen < VERSION.length && !VERSION.startsWith(lines.peek(VERSION.length))) {
      throw new MalformedMessage("it is not HTTP/1.x");
    }
    return lines.at;
  }

  private begin(head: ParsedHead, nothingFollows: boolean): void {
    const { status, length } = head;
    if (status < 200 && status !== 101) {
      if (++this.interimReplies > MOST_INTERIM_REPLIES) throw new MalformedMessage("it has too many 1xx replies");
      if (status !== 100) this.events.onInterim(head);
      return;
    }
    // Tunnelling anything else, such as h2c, would carry requests past the policies.
    if (status === 101 && !(this.wantsUpgrade && head.upgrade?.toLowerCase() === "websocket")) {
      throw new MalformedMessage("it switches to a protocol that was not asked for");
    }
    const empty = status !== 101 && (this.isHead || status === 204 || status === 304 || length === 0);
    const framing = head.chunked ? "chunked" : length === -1 ? "until-close" : length;
    if (!empty) this.body = new BodyDecoder(status === 101 ? "until-close" : framing, this.lines);
    this.persistent = head.persistent;
    this.events.onHead(head);
    if (empty) this.complete(undefined, nothingFollows);
  }

  private readBody(body: BodyDecoder, bytes: Buffer, from: number): number {
    const chunk = body.step(bytes, from);
    if (body.done) this.complete(chunk, body.at === bytes.length);
    else if (chunk !== undefined) this.events.onData(chunk);
    return body.at;
  }

  private complete(lastChunk: Uint8Array | undefined, nothingFollows: boolean): void {
    if (this.done) return;
    this.done = true;
    this.events.onComplete(lastChunk, this.body?.trailers, this.persistent && nothingFollows);
  }
}
