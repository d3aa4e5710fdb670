import type { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import { parseFields } from "./fields.ts";
import { type LineReader, MalformedMessage } from "./lines.ts";

/** A length, or how else the body ends. */
export type BodyFraming = number | "chunked" | "until-close";

type State = "sized" | "chunk-size" | "chunk-data" | "chunk-end" | "trailers" | "until-close" | "done";

const CHUNK_SIZE = /^0*([0-9a-fA-F]{1,12})[ \t]*(?:;[^\r]*)?\r\n$/;

/** Takes the framing off one message's body (RFC 9112 §6, §7.1), a step at a time, so that its user sets the pace. */
export class BodyDecoder {
  /** Where in its input the last `step` stopped. */
  at = 0;
  /** Set by the last step of a chunked body that has any. */
  trailers: HeaderList | undefined = undefined;
  private state: State;
  /** Bytes left of the body or of the current chunk. */
  private remaining = 0;

  constructor(
    framing: BodyFraming,
    private readonly lines: LineReader,
  ) {
    if (typeof framing === "number") this.remaining = framing;
    this.state = framing === "chunked" ? "chunk-size" : framing === "until-close" ? framing : "sized";
  }

  get done(): boolean {
    return this.state === "done";
  }

  get endsAtClose(): boolean {
    return this.state === "until-close";
  }

  /** Reads on in `bytes`, and returns the piece of the body that it met, if any. Throws MalformedMessage. */
  step(bytes: Buffer, from: number): Uint8Array | undefined {
    const { state } = this;
    if (state === "sized" || state === "chunk-data" || state === "until-close") {
      this.at = state === "until-close" ? bytes.length : Math.min(bytes.length, from + this.remaining);
      this.remaining -= this.at - from;
      if (this.remaining === 0) this.state = state === "sized" ? "done" : "chunk-end";
      return from === 0 && this.at === bytes.length ? bytes : bytes.subarray(from, this.at);
    }
    const text = this.lines.read(bytes, from, state === "trailers" ? "section" : "line");
    this.at = this.lines.at;
    if (state === "chunk-end") this.endChunk(text);
    else if (text === undefined) return undefined;
    else if (state === "chunk-size") this.beginChunk(text);
    else this.readTrailers(text);
    return undefined;
  }

  private beginChunk(line: string): void {
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (size === undefined) throw new MalformedMessage("a chunk size is not a hexadecimal number");
    this.remaining = Number.parseInt(size, 16);
    this.state = this.remaining === 0 ? "trailers" : "chunk-data";
  }

  private endChunk(line: string | undefined): void {
    if (line === "\r\n") this.state = "chunk-size";
    else if (line !== undefined || this.lines.size > 1) throw new MalformedMessage("a chunk is longer than its size");
  }

  private readTrailers(text: string): void {
    const trailers = parseFields(text, 0);
    trailers.deleteWhere(isFraming);
    if (trailers.length > 0) this.trailers = trailers;
    this.state = "done";
  }
}
