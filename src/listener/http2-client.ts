import type { OutgoingHttpHeaders, ServerHttp2Stream } from "node:http2";
import { HeaderList, isFieldValue, isToken, keyOf } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { Client, ClientEvents } from "../pipeline/client.ts";
import type { Fault } from "../policy/fault.ts";
import { addToBatch, type Batched } from "../runtime/batch.ts";

/** RFC 9113 §7. */
const NO_ERROR = 0;

/**
 * HTTP/2 fields as HTTP/1.1 headers, or undefined if one could not be written as such. HPACK can carry bytes that
 * would split a line for the upstream (RFC 9113 §8.2.1).
 */
export function readFields(raw: readonly string[]): HeaderList | undefined {
  const headers = new HeaderList();
  let authority: string | undefined;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i] as string;
    const value = raw[i + 1] as string;
    if (!isFieldValue(value)) return undefined;
    if (name === ":authority") authority = value;
    if (name.startsWith(":")) continue;
    if (!isToken(name)) return undefined;
    headers.push(keyOf(name), name, value);
  }
  // §8.2.3: the crumbs of a cookie are one header in HTTP/1.1.
  if (headers.keys.indexOf("cookie") !== headers.keys.lastIndexOf("cookie")) {
    headers.replace("cookie", "cookie", headers.get("cookie") as string);
  }
  // A `host` that disagrees stays as a second one, which is refused.
  if (authority !== undefined && headers.get("host") !== authority) headers.push("host", "host", authority);
  return headers;
}

function toFields({ keys, values }: HeaderList, status?: number): OutgoingHttpHeaders {
  const fields: Record<string, string | string[]> = Object.create(null);
  if (status !== undefined) fields[":status"] = `${status}`;
  for (let i = 0; i < keys.length; i++) {
    const key = keys[i] as string;
    if (isFraming(key) || key === "http2-settings") continue;
    const value = values[i] as string;
    const before = fields[key];
    if (Array.isArray(before)) before.push(value);
    else fields[key] = before === undefined ? value : [before, value];
  }
  return fields;
}

/** One HTTP/2 stream. */
export class Http2Client implements Client, Batched {
  private events!: ClientEvents;
  private head: OutgoingHttpHeaders | undefined = undefined;
  private lastChunk: Uint8Array | undefined = undefined;
  private trailers: HeaderList | undefined = undefined;
  private requestTrailers: HeaderList | undefined = undefined;
  /** `node:http2` ends a 205 with its head, so a body that the upstream gave it all the same is dropped. */
  private dropsBody = false;
  private bodyRead = false;
  private ended = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly awaitsContinue: boolean,
  ) {
    if (stream.endAfterHeaders) return;
    // They do not wait for the body to be read.
    stream.on("trailers", (_fields: unknown, _flags: number, raw: string[]) => {
      this.requestTrailers = readFields(raw);
    });
  }

  /** How much of the body has come and not been taken. */
  get unread(): number {
    return this.stream.readableLength;
  }

  /** Refuses the request, to be rid of its body. */
  dropBody(fault: Fault): void {
    this.events.onClientError(fault);
    this.stream.resume();
  }

  listen(events: ClientEvents): void {
    const { stream } = this;
    this.events = events;
    stream.on("drain", () => events.onClientDrain());
    stream.on("close", () => events.onClientClose(this.ended && stream.rstCode === NO_ERROR));
  }

  readBody(): void {
    const { stream, events } = this;
    if (this.awaitsContinue && this.open) stream.additionalHeaders({ ":status": 100 });
    stream.on("data", (chunk: Buffer) => events.onClientData(chunk));
    const end = (): void => {
      // A reset ends the readable side too, and half a body must not pass for all of it.
      if (stream.aborted || !this.open) return;
      this.bodyRead = true;
      events.onClientEnd(this.requestTrailers);
    };
    // An empty body ends whether or not anyone is reading.
    if (stream.readableEnded) end();
    else stream.on("end", end);
  }

  pause(): void {
    this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  inform(status: number, headers: HeaderList): void {
    if (this.open) this.stream.additionalHeaders(toFields(headers, status));
  }

  writeHead(status: number, _reason: string | undefined, headers: HeaderList, length: number): void {
    if (status > 599) throw new Error(`HTTP/2 cannot carry the status ${status}`);
    this.head = toFields(headers, status);
    this.dropsBody = status === 205;
    if (length !== -1) this.head["content-length"] = this.dropsBody ? 0 : length;
  }

  flush(): void {
    if (!this.dropsBody) this.respond(false, this.head?.["content-length"] === undefined);
  }

  write(chunk: Uint8Array): boolean {
    if (this.dropsBody) return true;
    this.flush();
    return this.open && this.stream.write(chunk);
  }

  end(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    this.lastChunk = lastChunk;
    this.trailers = trailers;
    addToBatch(this);
  }

  runBatched(): void {
    const { stream, lastChunk, trailers } = this;
    this.ended = true;
    if (this.dropsBody) this.respond(true, false);
    else this.respond(lastChunk === undefined && trailers === undefined, trailers !== undefined);
    if (!this.open) return;
    if (!stream.writableEnded) stream.end(lastChunk);
    // §8.1: a whole reply may tell the client to stop sending, without error.
    if (!this.bodyRead && !stream.endAfterHeaders) this.stopUpload();
  }

  /** Streams are framed apart, so one bad request does not spoil the connection. */
  closeAfterReply(): void {}

  abort(): void {
    this.stream.destroy(new Error("the reply was cut"));
  }

  private get open(): boolean {
    return !this.stream.destroyed && !this.stream.closed;
  }

  private respond(endStream: boolean, waitForTrailers: boolean): void {
    const { head, stream } = this;
    this.head = undefined;
    if (head === undefined || !this.open) return;
    stream.respond(head, { endStream, waitForTrailers });
    if (!waitForTrailers) return;
    stream.once("wantTrailers", () => this.open && stream.sendTrailers(this.trailers ? toFields(this.trailers) : {}));
  }

  private stopUpload(): void {
    const { stream } = this;
    const close = (): void => void setImmediate(() => this.open && stream.close(NO_ERROR));
    stream.resume();
    if (stream.writableFinished) close();
    else stream.once("finish", close);
  }
}
