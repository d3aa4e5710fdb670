import { BodyDecoder } from "../http1/body-decoder.ts";
import { LineReader, MalformedMessage } from "../http1/lines.ts";
import { HTTP2_PREFACE, parseRequestHead, parseRequestLine, type RequestHead } from "../http1/request-head.ts";
import type { Fault } from "../policy/fault.ts";
import { gatewayBusy } from "../policy/faults.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Handler } from "./app.ts";
import { type ClientSocket, LINGER_MS, type Protocol } from "./client-socket.ts";
import { Http1Client, type RequestSource } from "./http1-client.ts";
import { Http2Connection } from "./http2-connection.ts";
import { HEAD_TIMEOUT, malformed, salvage } from "./refusals.ts";
import { Unread } from "./unread.ts";

/** RFC 9112 §2.2 asks a server to ignore at least one empty line before a request. */
const MOST_EMPTY_LINES = 8;

/**
 * Reads a connection's requests. As in nginx they are served one at a time: so they reach the upstream in order, one
 * connection cannot open thousands, and nothing behind a malformed request is ever forwarded.
 */
export class Http1Connection implements Protocol, RequestSource {
  private readonly lines = new LineReader();
  private readonly unread = new Unread();
  /** The request whose reply is not over. */
  private client: Http1Client | undefined = undefined;
  /** The body that has not all come. It can outlast its reply. */
  private body: BodyDecoder | undefined = undefined;
  private bodyGoes: "nowhere yet" | "to the pipeline" | "away" = "nowhere yet";
  /** Nothing more is read as a request. */
  private spent = false;
  private isFirst = true;
  private emptyLines = 0;
  private consuming = false;
  private linger: Deadline | undefined = undefined;

  constructor(
    readonly socket: ClientSocket,
    readonly serve: Handler,
  ) {}

  get bodyIsDue(): boolean {
    return this.body !== undefined;
  }

  /** Answers whatever the client has sent, or will send, with `fault`. */
  refuse(fault: Fault, text: string = this.lines.peek()): void {
    this.spend();
    this.begin(salvage(text), fault);
  }

  onBytes(bytes: Buffer): void {
    if (this.spent) return;
    this.unread.add(bytes);
    this.consume();
  }

  onFinish(): void {
    this.client?.suspectLeaving();
    this.consume();
  }

  onWritable(): void {
    this.client?.onWritable();
  }

  onDismissed(): void {
    if (this.body === undefined && this.lines.size > 0) this.refuse(HEAD_TIMEOUT);
    else this.socket.close();
  }

  /** Each reply looks for itself whether it is the last. */
  onDraining(): void {}

  onClosed(): void {
    const { client } = this;
    this.client = undefined;
    this.spend();
    client?.onClosed();
  }

  onDeadline(): void {
    this.socket.close();
  }

  startBody(isTunnel: boolean): void {
    if (isTunnel) this.body = new BodyDecoder("until-close", this.lines);
    else if (this.body === undefined && !this.spent) return this.client?.events.onClientEnd(undefined);
    this.bodyGoes = "to the pipeline";
    this.consume();
  }

  setBodyPaused(paused: boolean): void {
    if (this.body === undefined || this.bodyGoes === "away") return;
    this.bodyGoes = paused ? "nowhere yet" : "to the pipeline";
    if (!paused) queueMicrotask(() => this.consume());
  }

  dropBody(): void {
    if (this.body === undefined) return;
    this.bodyGoes = "away";
    queueMicrotask(() => this.consume());
  }

  onReplySent(isLast: boolean, clientAskedForThat: boolean): void {
    const { socket, unread } = this;
    this.client = undefined;
    if (isLast || this.spent) {
      const hasFinished = clientAskedForThat && !this.spent && this.body === undefined && unread.first === undefined;
      this.spend();
      return hasFinished ? socket.close() : socket.closeGently();
    }
    if (this.body !== undefined) {
      this.linger ??= new Deadline(this);
      this.linger.start(LINGER_MS);
      this.dropBody();
    }
    // Other connections get a turn between two pipelined requests.
    if (unread.first !== undefined || socket.finished) setImmediate(() => this.consume());
    else socket.roster.idle.add(socket);
  }

  /** Takes as much of what has come as is wanted now. */
  private consume(): void {
    if (this.consuming) return;
    const { unread, socket } = this;
    this.consuming = true;
    try {
      for (let bytes = unread.first; bytes !== undefined && !socket.closed; bytes = unread.first) {
        if (this.body !== undefined && this.bodyGoes !== "nowhere yet") this.readBody(this.body, bytes);
        else if (this.body === undefined && this.client === undefined) this.readHead(bytes);
        else break;
      }
    } finally {
      this.consuming = false;
    }
    if (socket.closed || this.spent) return;
    if (!unread.settle(this.lines.size)) return this.shed();
    socket.setPaused(unread.full);
    if (unread.first !== undefined) return;
    if (socket.finished) this.runOut();
    else if (this.client === undefined && this.body === undefined && this.lines.size > 0)
      socket.roster.arriving.add(socket);
    else if (this.client === undefined && socket.queue === socket.roster.busy) socket.roster.idle.add(socket);
  }

  private readHead(bytes: Buffer): void {
    const { lines, unread, socket } = this;
    const hadFirstLine = lines.lines > 0;
    let text: string | undefined;
    try {
      text = lines.read(bytes, unread.at, "section");
      unread.advance(bytes, lines.at);
      if (text === undefined) {
        // What is not HTTP/1.x is refused at once, rather than when it times out.
        if (!hadFirstLine && lines.lines > 0 && !HTTP2_PREFACE.startsWith(lines.peek())) parseRequestLine(lines.peek());
        return;
      }
      if (text.length === 2 && this.emptyLines++ < MOST_EMPTY_LINES) return;
      if (this.isFirst && text === HTTP2_PREFACE && !socket.peer.tls) return this.turnIntoHttp2();
      const head = parseRequestHead(text);
      if (!socket.roster.admits(socket)) return this.refuse(gatewayBusy("max_connections"), text);
      this.begin(head, undefined);
    } catch (error) {
      const isLongLine = error instanceof MalformedMessage && error.status === 431 && lines.lines === 0;
      this.refuse(malformed(isLongLine ? new MalformedMessage("its first line exceeds 64 KiB", 414) : error), text);
    }
  }

  private begin(head: RequestHead, refusal: Fault | undefined): void {
    this.isFirst = false;
    this.emptyLines = 0;
    this.body = head.body === 0 ? undefined : new BodyDecoder(head.body, this.lines);
    this.bodyGoes = "nowhere yet";
    this.socket.roster.busy.add(this.socket);
    this.client = new Http1Client(this, head, refusal);
  }

  private readBody(body: BodyDecoder, bytes: Buffer): void {
    const events = this.bodyGoes === "away" ? undefined : this.client?.events;
    let chunk: Uint8Array | undefined;
    try {
      chunk = body.step(bytes, this.unread.at);
    } catch (error) {
      return this.breakOff(malformed(error));
    }
    this.unread.advance(bytes, body.at);
    if (body.done) {
      this.body = undefined;
      this.linger?.stop();
    }
    if (chunk !== undefined) events?.onClientData(chunk);
    if (body.done) events?.onClientEnd(body.trailers);
  }

  /** The client has closed its sending half, and all that it sent has been taken. */
  private runOut(): void {
    const { body, client } = this;
    if (client === undefined) return this.socket.close();
    if (body === undefined) return;
    if (this.bodyGoes === "away") return this.spend();
    if (!body.endsAtClose) return this.socket.close();
    this.body = undefined;
    client.events.onClientEnd(undefined);
  }

  /** There is no memory for what the client has sent ahead. */
  private shed(): void {
    const { body, client } = this;
    // A body's reader decides for itself whether it waits or is refused. Until then no more of it is read.
    if (body !== undefined && this.unread.first !== undefined) return this.socket.setPaused(true);
    if (body !== undefined) return this.breakOff(gatewayBusy("body_memory"));
    if (client === undefined) return this.refuse(gatewayBusy("body_memory"));
    // Requests that were pipelined are not lost: a client sends again what a closing connection left unanswered.
    if (client.asksForWebSocket) this.socket.close();
    else this.spend();
  }

  /** The body cannot be read on. */
  private breakOff(fault: Fault): void {
    const { client, bodyGoes } = this;
    this.spend();
    if (client === undefined) this.socket.closeGently();
    else if (bodyGoes !== "away") client.events.onClientError(fault);
  }

  private spend(): void {
    this.spent = true;
    this.body = undefined;
    this.client?.closeAfterReply();
    this.linger?.stop();
    this.lines.clear();
    this.unread.takeAll();
    this.socket.setPaused(false);
  }

  private turnIntoHttp2(): void {
    const early = [Buffer.from(HTTP2_PREFACE), ...this.unread.takeAll()];
    this.spend();
    this.socket.protocol = new Http2Connection(this.socket, this.serve);
    this.socket.protocol.onBytes(Buffer.concat(early));
  }
}
