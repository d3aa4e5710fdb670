import { type IncomingMessage, type ServerResponse, STATUS_CODES } from "node:http";
import { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { Client, ClientEvents } from "../pipeline/client.ts";
import { addToBatch, type Batched } from "../runtime/batch.ts";
import { reset } from "./client-peer.ts";

/** How long the rest of a refused body is read and dropped, so that its sender gets to see the refusal. */
const LINGER_MS = 30_000;
const LINGER_SILENCE_MS = 1000;
const CLIENT = Symbol("client");

type Owned<T> = T & { [CLIENT]: Http1Client };

export interface ListenerState {
  readonly draining: boolean;
}

/** A request and its response on `node:http`. Its listeners are shared functions, so a request makes no closure. */
export class Http1Client implements Client, Batched {
  events!: ClientEvents;
  ended = false;
  private ending = false;
  private lastChunk: Uint8Array | undefined = undefined;
  private closing = false;

  constructor(
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly listener: ListenerState,
    private awaitsContinue: boolean,
    private readonly hasBody: boolean,
  ) {}

  listen(events: ClientEvents): void {
    this.events = events;
    (this.response as Owned<ServerResponse>)[CLIENT] = this;
    this.response.on("close", onClose);
  }

  readBody(): void {
    if (this.awaitsContinue) this.response.writeContinue();
    this.awaitsContinue = false;
    (this.request as Owned<IncomingMessage>)[CLIENT] = this;
    this.request.on("data", onData).on("end", onEnd);
  }

  pause(): void {
    this.request.pause();
  }

  resume(): void {
    this.request.resume();
  }

  inform(status: number, headers: HeaderList): void {
    if (this.request.httpVersion === "1.0") return;
    const response = this.response as ServerResponse & { writeInformation(status: number, fields: string[]): void };
    response.writeInformation(
      status,
      headers
        .entries()
        .filter(([name]) => !isFraming(name.toLowerCase()))
        .flat(),
    );
  }

  writeHead(status: number, reason: string | undefined, { keys, names, values }: HeaderList, length: number): void {
    const { response, request } = this;
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i] as string;
      if (isFraming(key)) continue;
      // `node:http` throws if trailers are announced for a reply that cannot have them.
      if (key === "trailer" && !(length === -1 && mayBeChunked(request, status))) continue;
      response.appendHeader(names[i] as string, values[i] as string);
    }
    if (length !== -1) response.setHeader("Content-Length", `${length}`);
    this.closing ||= this.listener.draining;
    if (this.closing) response.setHeader("Connection", "close");
    response.writeHead(status, reason ?? STATUS_CODES[status] ?? "");
  }

  flush(): void {
    if (!this.ending) this.response.flushHeaders();
  }

  write(chunk: Uint8Array): boolean {
    if (this.response.write(chunk)) return true;
    this.response.once("drain", onDrain);
    return false;
  }

  end(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    if (trailers !== undefined) this.response.addTrailers(trailers.entries());
    this.lastChunk = lastChunk;
    this.ending = true;
    addToBatch(this);
  }

  runBatched(): void {
    if (this.response.destroyed) return;
    this.ended = true;
    if (this.hasBody && !this.request.complete) this.linger(this.lastChunk);
    else this.response.end(this.lastChunk);
  }

  closeAfterReply(): void {
    this.closing = true;
  }

  abort(): void {
    if (this.request.httpVersion === "1.0") reset(this.request.socket);
    else this.response.destroy();
  }

  /** Ends a reply that came before the end of its request, while the rest of the body is read and dropped. */
  private linger(lastChunk: Uint8Array | undefined): void {
    const { request, response } = this;
    const { socket } = request;
    const limit = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    // Closing on unread bytes resets the connection, which can destroy the reply. So a last reply is sent whole, but
    // ended only once the client has finished or fallen silent.
    const isLast = this.closing || !response.shouldKeepAlive || /close/i.test(request.headers.connection ?? "");
    const holds = isLast && !this.awaitsContinue && response.hasHeader("content-length");
    const silence = holds ? setTimeout(() => response.end(), LINGER_SILENCE_MS) : undefined;
    const stop = (): void => {
      clearTimeout(limit);
      clearTimeout(silence);
      socket.off("close", stop);
      if (!response.writableEnded) response.end();
    };
    socket.on("close", stop);
    request.on("end", stop).on("data", () => response.writableEnded || silence?.refresh());
    request.resume();
    if (!holds) response.end(lastChunk);
    else if (lastChunk === undefined) response.flushHeaders();
    else response.write(lastChunk);
  }
}

function onData(this: Owned<IncomingMessage>, chunk: Buffer): void {
  this[CLIENT].events.onClientData(chunk);
}

function onEnd(this: Owned<IncomingMessage>): void {
  const { rawTrailers } = this;
  this[CLIENT].events.onClientEnd(rawTrailers.length > 0 ? HeaderList.fromRaw(rawTrailers) : undefined);
}

function onDrain(this: Owned<ServerResponse>): void {
  this[CLIENT].events.onClientDrain();
}

function onClose(this: Owned<ServerResponse>): void {
  this[CLIENT].events.onClientClose(this[CLIENT].ended);
}

function mayBeChunked(request: IncomingMessage, status: number): boolean {
  return request.httpVersion === "1.1" && request.method !== "HEAD" && status !== 204 && status !== 304;
}
