import type { Body } from "../http/body.ts";
import type { HeaderList } from "../http/headers.ts";
import { chunkStart, chunksEnd } from "../http1/outbox.ts";
import type { UpstreamRequest } from "./call.ts";
import type { Connection } from "./connection.ts";
import { writeHead } from "./request-head.ts";
import type { UpstreamAddress } from "./settings.ts";

const CRLF = Buffer.from("\r\n");
/** After this much, other connections get a turn, however fast the upstream reads. */
const BYTES_PER_TURN = 4 * 1024 * 1024;

/** Writes one request to a connection, holding what the system does not take at once. */
export class RequestWriter {
  /** Whether any of a streamed body has left, so that the request cannot be sent again. */
  spent = false;
  private connection: Connection | undefined = undefined;
  private queue: Uint8Array[] = [];
  /** The rest of the head; it goes before the body and the queue. */
  private head: Uint8Array | undefined = undefined;
  private offset = 0;
  private ended: boolean;
  private chunked: boolean;

  constructor(private readonly request: UpstreamRequest) {
    this.ended = request.body !== undefined;
    this.chunked = request.framing === "chunked";
  }

  /** Whether bytes are waiting for the upstream to accept them. */
  get blocked(): boolean {
    return this.head !== undefined || this.offset < (this.request.body?.length ?? 0) || this.queue.length > 0;
  }

  get finished(): boolean {
    return this.ended && !this.blocked;
  }

  /** Sends the request from its start. Throws if a spill file cannot be read. */
  start(connection: Connection, member: UpstreamAddress): void {
    const { body, trailers } = this.request;
    this.connection = connection;
    this.offset = 0;
    const outbox = writeHead(this.request, member);
    if (body !== undefined && this.chunked) {
      if (body.length > 0) outbox.put(chunkStart(body.length));
      this.queue = body.length > 0 ? [CRLF, lastChunk(trailers)] : [lastChunk(trailers)];
    }
    // A small body leaves in the same write as its head.
    if (body !== undefined && body.length > 0 && body.length <= outbox.room) {
      const piece = body.read(0);
      outbox.putBytes(piece);
      this.offset = piece.length;
    }
    const { bytes, length } = outbox;
    const taken = connection.write(bytes, length);
    this.head = taken < length ? Buffer.from(bytes.subarray(taken, length)) : undefined;
    if (this.head === undefined && this.blocked) this.flush();
  }

  /** Until the next `start`, nothing is written. */
  detach(): void {
    this.connection = undefined;
  }

  /** After a 101, bytes pass as they are. */
  openTunnel(): void {
    this.ended = false;
    this.chunked = false;
  }

  write(chunk: Uint8Array): void {
    if (chunk.length === 0) return;
    this.enqueue(this.chunked ? Buffer.concat([Buffer.from(chunkStart(chunk.length)), chunk, CRLF]) : chunk);
  }

  end(trailers: HeaderList | undefined): void {
    this.ended = true;
    if (this.chunked) this.enqueue(lastChunk(trailers));
  }

  /** Writes until the system takes no more. Throws if a spill file cannot be read. */
  flush(): void {
    const { connection, queue } = this;
    if (connection === undefined) return;
    if (this.head !== undefined) {
      this.head = writeSome(connection, this.head);
      if (this.head !== undefined) return;
    }
    if (this.request.body !== undefined && !this.flushBody(connection, this.request.body)) return;
    for (let bytes = queue[0]; bytes !== undefined; bytes = queue[0]) {
      if (this.request.body === undefined) this.spent = true;
      const rest = writeSome(connection, bytes);
      if (rest !== undefined) {
        queue[0] = rest;
        return;
      }
      queue.shift();
    }
  }

  private enqueue(bytes: Uint8Array): void {
    const wasBlocked = this.blocked;
    this.queue.push(bytes);
    if (!wasBlocked) this.flush();
  }

  private flushBody(connection: Connection, body: Body): boolean {
    const turnEnd = this.offset + BYTES_PER_TURN;
    while (this.offset < body.length) {
      if (this.offset >= turnEnd) {
        setImmediate(() => this.connection === connection && connection.user.onWritable());
        return false;
      }
      const piece = body.read(this.offset);
      const taken = connection.write(piece, piece.length);
      this.offset += taken;
      if (taken < piece.length) return false;
    }
    return true;
  }
}

/** Returns what is left of `bytes`, if anything. */
function writeSome(connection: Connection, bytes: Uint8Array): Uint8Array | undefined {
  const taken = connection.write(bytes, bytes.length);
  return taken < bytes.length ? bytes.subarray(taken) : undefined;
}

function lastChunk(trailers: HeaderList | undefined): Buffer {
  return Buffer.from(chunksEnd(trailers), "latin1");
}
