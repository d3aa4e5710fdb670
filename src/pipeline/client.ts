/** The interface between the pipeline and a client: HTTP/1.1, HTTP/2, or one in memory. */
import type { X509Certificate } from "node:crypto";
import type { HeaderList } from "../http/headers.ts";
import type { Fault } from "../policy/fault.ts";
import type { Reply } from "../policy/reply.ts";

/** The connection that a request came on. */
export interface Peer {
  /** From `normalizeAddress`. */
  readonly address: string;
  readonly port: number;
  readonly localPort: number;
  readonly tls: boolean;
  /** The chain that the client presented, its own first, and not verified. Undefined if it was not asked for one. */
  readonly certificates?: readonly X509Certificate[] | undefined;
}

/** A request's head as it came off the wire. */
export interface Incoming {
  readonly method: string;
  readonly target: string;
  readonly version: "1.0" | "1.1" | "2.0";
  /** HTTP/2's `:authority` is here as `host`. */
  readonly headers: HeaderList;
  /** A body follows although no header says so, as HTTP/2 allows. */
  readonly unannouncedBody: boolean;
  /** It is a WebSocket handshake, and the client can turn into a tunnel. */
  readonly upgrade: boolean;
  readonly peer: Peer;
  /** Why the head could not be read, if so. The other members then hold what was read of it. */
  readonly refusal?: Fault | undefined;
  /** What one of the gateway's own routes has answered, if so. No API then has a say. */
  readonly answer?: Fault | Reply | undefined;
}

/** What a client tells the pipeline; never from inside one of the pipeline's calls, but for `readBody`. */
export interface ClientEvents {
  /** The pipeline may keep `chunk`. */
  onClientData(chunk: Uint8Array): void;
  onClientEnd(trailers: HeaderList | undefined): void;
  /** The body's framing is broken. No more of it comes, and the client waits for the refusal. */
  onClientError(fault: Fault): void;
  /** After `write` returned false: there is room again. */
  onClientDrain(): void;
  /** The last call. `whole` says that the entire reply was handed to the system. */
  onClientClose(whole: boolean): void;
}

export interface Client {
  /** The first call. */
  listen(events: ClientEvents): void;
  /** Starts the body's events, after a `100 Continue` if the client waits for one. After a 101, those of the tunnel. */
  readBody(): void;
  pause(): void;
  resume(): void;
  /** A 1xx reply, such as 103 Early Hints. */
  inform(status: number, headers: HeaderList): void;
  /**
   * Sets the head, which leaves with the first `write`, `flush` or `end`. Framing and hop-by-hop headers among
   * `headers` are left out. `length` is the `Content-Length`, or -1 for none.
   */
  writeHead(status: number, reason: string | undefined, headers: HeaderList, length: number): void;
  flush(): void;
  /** Keeps `chunk`. False asks the caller to wait for `onClientDrain`. */
  write(chunk: Uint8Array): boolean;
  /** Writes what the system takes of `chunk` at once, and returns how much that was. It keeps none of it. */
  offer?(chunk: Uint8Array): number;
  /** Whether it holds nothing of any chunk that it was given. */
  readonly isFlushed?: boolean;
  end(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void;
  /** No further request is read from this connection after the reply. */
  closeAfterReply(): void;
  /** Cuts the reply so that it cannot look whole. */
  abort(): void;
}
