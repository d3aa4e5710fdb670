import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream, ServerOptions } from "node:http2";
import type { Duplex } from "node:stream";
import { HeaderList, isToken, LARGEST_HEAD } from "../http/headers.ts";
import { openOutbox } from "../http1/outbox.ts";
import type { Incoming } from "../pipeline/client.ts";
import type { Fault } from "../policy/fault.ts";
import { badRequest, gatewayBusy } from "../policy/faults.ts";
import { addToBatch, type Batched } from "../runtime/batch.ts";
import { Deadline } from "../runtime/deadline.ts";
import type { Handler } from "./app.ts";
import type { ClientSocket, Protocol } from "./client-socket.ts";
import { Http2Client, readFields } from "./http2-client.ts";
import { Http2Uploads, WIDE_WINDOW } from "./http2-uploads.ts";

/** Frames wait for the end of the event loop's turn, to leave together, unless there is this much. */
const WORTH_A_WRITE = 64 * 1024;
const MOST_WAITING_WRITES = 2048;

const OPTIONS = {
  settings: {
    maxConcurrentStreams: 128,
    initialWindowSize: WIDE_WINDOW,
    // Above the limit, so that a head just over it gets a 431 rather than a reset.
    maxHeaderListSize: 2 * LARGEST_HEAD,
  },
  // As many as fit in that size, in which each counts for 32 bytes more (RFC 9113 §6.5.2).
  maxHeaderListPairs: (2 * LARGEST_HEAD) / 32,
  // In MB: room for every stream to have a slice of its reply waiting.
  maxSessionMemory: 64,
  strictSingleValueFields: false,
} as ServerOptions;

const BAD_FIELD = badRequest("The request is malformed: a header could not be written in HTTP/1.1");
const TOO_LARGE = badRequest("The request is malformed: its head exceeds 64 KiB", 431);

function ignore(): void {}

/** A `node:http2` session on one of the listener's sockets. */
export class Http2Connection implements Protocol, Batched {
  private readonly session: ServerHttp2Session;
  private readonly transport: Duplex;
  private frames: Uint8Array[] = [];
  private framesSize = 0;
  /** Lets the session write on. */
  private written: (() => void) | undefined = undefined;
  private streams = 0;
  /** A head that trickles in is not yet a stream, so a session without streams is what `header_timeout` bounds. */
  private readonly idle = new Deadline({ onDeadline: () => this.onDismissed() });
  private readonly uploads: Http2Uploads;

  constructor(
    private readonly socket: ClientSocket,
    private readonly serve: Handler,
  ) {
    // Only a gateway that meets HTTP/2 pays for these modules.
    const { Duplex } = process.getBuiltinModule("node:stream");
    const { performServerHandshake } = process.getBuiltinModule("node:http2");
    this.transport = new Duplex({
      read: ignore,
      write: (bytes: Buffer, _encoding, done) => this.queue(bytes, done),
      final: (done) => {
        this.hangUp();
        done();
      },
      destroy: (_error, done) => {
        this.hangUp();
        done(null);
      },
    });
    // On a transport with a handle, as real sockets have, a stream's write completes at once and not a turn later.
    Object.assign(this.transport, { _handle: {} });
    this.session = performServerHandshake(this.transport, OPTIONS);
    this.session.on("error", ignore).on("stream", (stream, fields, _flags, raw) => this.accept(stream, fields, raw));
    this.session.setLocalWindowSize(WIDE_WINDOW);
    this.uploads = new Http2Uploads(this.session, () => this.pace());
    this.idle.start(socket.roster.headerTimeout);
  }

  onBytes(bytes: Buffer): void {
    this.transport.push(bytes);
    this.uploads.recount();
    if (this.written !== undefined) this.pace();
  }

  /** Without the client's WINDOW_UPDATE frames no reply could be finished. */
  onFinish(): void {
    this.socket.close();
  }

  onWritable(): void {
    const { written } = this;
    this.written = undefined;
    written?.();
    this.pace();
  }

  onDismissed(): void {
    this.session.destroy();
    this.hangUp();
  }

  /** One that has no stream yet is told after its first, which is on its way. */
  onDraining(): void {
    if (this.socket.queue !== this.socket.roster.arriving) this.session.close();
  }

  onClosed(): void {
    this.idle.stop();
    this.uploads.close();
    this.session.destroy();
    this.transport.destroy();
  }

  runBatched(): void {
    const { frames, socket } = this;
    const outbox = openOutbox();
    this.frames = [];
    this.framesSize = 0;
    for (const frame of frames) {
      if (frame.length > outbox.room) {
        socket.writeOutbox(outbox);
        outbox.length = 0;
      }
      if (frame.length > outbox.room) socket.write(frame);
      else outbox.putBytes(frame);
    }
    socket.writeOutbox(outbox);
  }

  private queue(bytes: Buffer, done: () => void): void {
    if (this.frames.push(bytes) === 1) addToBatch(this);
    this.framesSize += bytes.length;
    if (this.framesSize >= WORTH_A_WRITE || this.socket.blocked) this.runBatched();
    if (!this.socket.blocked) return done();
    this.written = done;
  }

  /**
   * A client that reads nothing could pile up answers to its PING and SETTINGS frames. But it is not enough that a write
   * waits: some clients stop reading while one of theirs does, and then neither side would go on.
   */
  private pace(): void {
    const { writableBuffer } = this.transport as Duplex & { writableBuffer: readonly unknown[] };
    const isBehind = this.written !== undefined && writableBuffer.length > MOST_WAITING_WRITES;
    this.socket.setPaused(isBehind || this.uploads.full);
  }

  private hangUp(): void {
    this.runBatched();
    this.socket.closeGently();
  }

  private accept(stream: ServerHttp2Stream, fields: IncomingHttpHeaders, raw: string[]): void {
    const { socket } = this;
    if (this.streams++ === 0) {
      this.idle.stop();
      socket.roster.busy.add(socket);
    }
    const unannouncedBody = !stream.endAfterHeaders;
    const { ":method": written = "", ":path": path, ":authority": authority = "" } = fields;
    const method = isToken(written) ? written : "";
    const target = path ?? (method === "CONNECT" ? authority : "");
    const read = readFields(raw);
    const headers = read ?? new HeaderList();
    const refusal = read === undefined || method === "" ? BAD_FIELD : this.refusalOf(raw);
    const client = new Http2Client(stream, headers.get("expect")?.toLowerCase() === "100-continue");
    if (unannouncedBody) this.uploads.add(client);
    stream.on("error", ignore).on("close", () => this.forget(client));
    const { peer } = socket;
    const incoming: Incoming = {
      method,
      target,
      version: "2.0",
      headers,
      unannouncedBody,
      upgrade: false,
      peer,
      refusal,
    };
    addToBatch({ runBatched: () => stream.destroyed || this.serve(incoming, client) });
    if (socket.roster.draining || !socket.counted) setImmediate(() => this.session.close());
  }

  private refusalOf(raw: readonly string[]): Fault | undefined {
    if (raw.reduce((bytes, text) => bytes + text.length + 2, 0) > LARGEST_HEAD) return TOO_LARGE;
    return this.socket.roster.admits(this.socket) ? undefined : gatewayBusy("max_connections");
  }

  private forget(client: Http2Client): void {
    const { socket } = this;
    this.uploads.delete(client);
    if (--this.streams > 0 || socket.closed || this.transport.destroyed) return;
    this.idle.start(socket.roster.headerTimeout);
    socket.roster.idle.add(socket);
  }
}
