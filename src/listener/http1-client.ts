import type { HeaderList } from "../http/headers.ts";
import { chunkStart, chunksEnd, openOutbox } from "../http1/outbox.ts";
import { type OutgoingHead, putInterimHead, putReplyHead } from "../http1/reply-writer.ts";
import type { RequestHead } from "../http1/request-head.ts";
import type { Client, ClientEvents } from "../pipeline/client.ts";
import type { Fault } from "../policy/fault.ts";
import { addToBatch, type Batched } from "../runtime/batch.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Handler } from "./app.ts";
import type { ClientSocket } from "./client-socket.ts";

/** The reading side of a connection. */
export interface RequestSource {
  readonly socket: ClientSocket;
  readonly serve: Handler;
  /** Whether some of the request's body has yet to be read. */
  readonly bodyIsDue: boolean;
  startBody(isTunnel: boolean): void;
  setBodyPaused(paused: boolean): void;
  /** Reads the rest of the body for nobody. */
  dropBody(): void;
  onReplySent(isLast: boolean, clientAskedForThat: boolean): void;
}

/** Smaller pieces wait for the end of the event loop's turn, to leave together. */
const WORTH_A_WRITE = 16 * 1024;
/** After a client's FIN: when to find out whether it has left, and when to assume so if that cannot be done. */
const PROBE_AFTER_MS = 25;
const GIVE_UP_AFTER_MS = 1000;

/** One HTTP/1.x request, as the pipeline sees it. It writes the reply. */
export class Http1Client implements Client, Batched {
  events!: ClientEvents;
  private state: "new" | "open" | "ending" | "ended" | "over" = "new";
  /** Until it has been written. */
  private head: OutgoingHead | undefined = undefined;
  private framing: OutgoingHead["framing"] | undefined = undefined;
  /** How many bytes of a body with a length are still to come. */
  private owed = 0;
  private pieces: Uint8Array[] | undefined = undefined;
  private piecesSize = 0;
  private lastChunk: Uint8Array | undefined = undefined;
  private trailers: HeaderList | undefined = undefined;
  private batched = true;
  private owesDrain = false;
  private bodyWanted = false;
  private isLast: boolean;
  /** The first byte of the next head has left already. */
  private probed = false;
  private doubt: Deadline | undefined = undefined;
  private doubted = false;

  constructor(
    private readonly source: RequestSource,
    private readonly request: RequestHead,
    private readonly refusal: Fault | undefined,
  ) {
    this.isLast = !request.persistent || request.asksForWebSocket || request.method === "CONNECT";
    addToBatch(this);
  }

  get asksForWebSocket(): boolean {
    return this.request.asksForWebSocket;
  }

  get isFlushed(): boolean {
    return this.pieces === undefined && this.lastChunk === undefined && !this.source.socket.blocked;
  }

  runBatched(): void {
    this.batched = false;
    if (this.source.socket.closed) return;
    if (this.state === "new") this.start();
    else this.send();
  }

  listen(events: ClientEvents): void {
    this.events = events;
  }

  readBody(): void {
    if (this.request.awaitsContinue && !this.bodyWanted) this.sendInterim(100, undefined);
    this.bodyWanted = true;
    this.source.startBody(this.framing === "tunnel");
  }

  pause(): void {
    if (this.state !== "over") this.source.setBodyPaused(true);
  }

  resume(): void {
    if (this.state !== "over") this.source.setBodyPaused(false);
  }

  /** Browsers fail a WebSocket handshake that is answered with anything but a final status. */
  inform(status: number, headers: HeaderList): void {
    if (this.request.version === "1.1" && !this.asksForWebSocket) this.sendInterim(status, headers);
  }

  writeHead(status: number, reason: string | undefined, headers: HeaderList, length: number): void {
    const { method, version, awaitsContinue } = this.request;
    const { source } = this;
    let framing: OutgoingHead["framing"] = length !== -1 ? "sized" : version === "1.1" ? "chunked" : "until-close";
    if (status === 101) framing = "tunnel";
    else if (method === "HEAD" || status === 204 || status === 304) framing = "none";
    if (!this.bodyWanted && source.bodyIsDue) {
      // A client that was never told to go on may send its body or not, so what comes next could be either.
      this.isLast ||= awaitsContinue;
      // Many clients read nothing until their upload is over.
      source.dropBody();
    }
    this.isLast ||= framing === "until-close" || source.socket.roster.draining;
    this.framing = framing;
    this.owed = length;
    const connection = this.isLast ? "close" : version === "1.0" ? "keep-alive" : undefined;
    this.head = { status, reason, headers, length, framing, connection };
  }

  flush(): void {
    this.sendSoon();
  }

  write(chunk: Uint8Array): boolean {
    if (!this.accepts(chunk)) return true;
    this.pieces ??= [];
    this.pieces.push(chunk);
    this.piecesSize += chunk.length;
    const { socket } = this.source;
    if (this.piecesSize >= WORTH_A_WRITE || socket.blocked) this.send();
    else this.sendSoon();
    this.owesDrain = socket.blocked;
    return !socket.blocked;
  }

  offer(chunk: Uint8Array): number {
    const fits = this.framing === "sized" ? chunk.length <= this.owed : this.framing === "tunnel";
    if (this.state !== "open" || !fits) return 0;
    this.send();
    this.doubt?.stop();
    const taken = this.source.socket.offer(chunk, chunk.length);
    this.owed -= taken;
    return taken;
  }

  end(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    if (lastChunk !== undefined && this.accepts(lastChunk)) this.lastChunk = lastChunk;
    if (this.state !== "open") return;
    // The next reply would be read as the rest of this one.
    if (this.framing === "sized" && this.owed > 0) return this.abort();
    this.trailers = trailers;
    this.state = "ending";
    this.sendSoon();
  }

  closeAfterReply(): void {
    this.isLast = true;
  }

  abort(): void {
    const { socket } = this.source;
    if (this.state === "over") return;
    if (this.state === "open" && this.pieces !== undefined) this.send();
    this.state = "ended";
    if (this.framing === "until-close" || socket.blocked) socket.reset();
    else socket.close();
  }

  onWritable(): void {
    if (this.state === "ended") return this.finish();
    if (!this.owesDrain) return;
    this.owesDrain = false;
    if (this.state === "open") this.events.onClientDrain();
  }

  onClosed(): void {
    const started = this.state !== "new";
    this.state = "over";
    this.doubt?.stop();
    if (started) this.events.onClientClose(false);
  }

  /**
   * A client that has left and one that has only closed its sending half differ in one way: the first answers any
   * further byte with a reset. So if no byte is due, one that the reply can take is sent ahead.
   */
  suspectLeaving(): void {
    if (this.framing === "tunnel") return;
    this.doubt ??= new Deadline(this);
    this.doubt.start(PROBE_AFTER_MS);
  }

  onDeadline(): void {
    const { socket } = this.source;
    if (socket.blocked || this.batched) return;
    if (this.framing === undefined || this.head !== undefined) {
      socket.write(Buffer.from("H"));
      this.probed = true;
    } else if (this.framing === "chunked") {
      // The next chunk's size then starts with a zero.
      socket.write(Buffer.from("0"));
    } else if (this.doubted) {
      socket.reset();
    } else {
      this.doubted = true;
      this.doubt?.start(GIVE_UP_AFTER_MS);
    }
  }

  private start(): void {
    const { method, target, version, headers, asksForWebSocket: upgrade } = this.request;
    const { socket } = this.source;
    const { refusal } = this;
    this.state = "open";
    if (socket.finished) this.suspectLeaving();
    const { peer } = socket;
    this.source.serve({ method, target, version, headers, unannouncedBody: false, upgrade, peer, refusal }, this);
  }

  /** Whether `chunk` is to be sent. More than the head announced would be read as the next reply. */
  private accepts(chunk: Uint8Array): boolean {
    if (this.state !== "open" || chunk.length === 0 || this.framing === "none") return false;
    this.owed -= chunk.length;
    if (this.framing !== "sized" || this.owed >= 0) return true;
    this.abort();
    return false;
  }

  private sendSoon(): void {
    if (!this.batched) addToBatch(this);
    this.batched = true;
  }

  private sendInterim(status: number, headers: HeaderList | undefined): void {
    if (this.state !== "open" || this.framing !== undefined) return;
    const outbox = openOutbox();
    putInterimHead(outbox, status, headers, this.probed);
    this.probed = false;
    this.source.socket.writeOutbox(outbox);
  }

  /** Writes all that waits, in one system call if it can. */
  private send(): void {
    const { head, pieces, lastChunk, state } = this;
    if (state !== "open" && state !== "ending") return;
    const { socket } = this.source;
    const outbox = openOutbox();
    const chunked = this.framing === "chunked";
    if (head !== undefined) putReplyHead(outbox, head, this.probed);
    if (lastChunk !== undefined) pieces?.push(lastChunk);
    for (const piece of pieces ?? (lastChunk === undefined ? [] : [lastChunk])) {
      if (chunked) outbox.put(chunkStart(piece.length));
      if (piece.length < outbox.room && (outbox.length > 0 || piece.length < WORTH_A_WRITE)) {
        outbox.putBytes(piece);
      } else {
        socket.writeOutbox(outbox);
        outbox.length = 0;
        socket.write(piece);
      }
      if (chunked) outbox.put("\r\n");
    }
    if (chunked && state === "ending") outbox.put(chunksEnd(this.trailers));
    // Whatever leaves tells whether the client is still there.
    if (head !== undefined || pieces !== undefined || state === "ending") this.doubt?.stop();
    this.head = this.pieces = this.lastChunk = undefined;
    this.piecesSize = 0;
    socket.writeOutbox(outbox);
    if (state === "open" || socket.closed) return;
    this.state = "ended";
    if (!socket.blocked) this.finish();
  }

  private finish(): void {
    this.state = "over";
    this.doubt?.stop();
    this.source.onReplySent(this.isLast, !this.request.persistent);
    this.events.onClientClose(true);
  }
}
