/** What comes on a connection before HTTP does. */
import type { Fault } from "../policy/fault.ts";
import type { ClientSocket, Protocol } from "./client-socket.ts";
import { LONGEST_PROXY_HEADER, type ProxyHeader, parseProxyHeader } from "./proxy-header.ts";
import { malformed } from "./refusals.ts";

/** Waits, under `header_timeout`, for the runtime to finish a TLS handshake. */
export class Preamble implements Protocol {
  constructor(protected readonly socket: ClientSocket) {}

  onBytes(_bytes: Buffer): void {}

  onFinish(): void {
    this.socket.close();
  }

  onWritable(): void {}

  onDismissed(): void {
    this.socket.close();
  }

  onDraining(): void {}

  onClosed(): void {}
}

export interface AfterProxyHeader {
  /** `rest` came behind the header. */
  proceed(rest: Buffer): void;
  refuse(fault: Fault): void;
}

/** Reads a PROXY header, and makes the client that it names the connection's peer. */
export class ProxyPreamble extends Preamble {
  private start: Buffer | undefined = undefined;
  private size = 0;

  constructor(
    socket: ClientSocket,
    private readonly next: AfterProxyHeader,
  ) {
    super(socket);
  }

  override onBytes(bytes: Buffer): void {
    const { socket, size } = this;
    this.start ??= Buffer.alloc(LONGEST_PROXY_HEADER);
    this.size += bytes.copy(this.start, size);
    let header: ProxyHeader | undefined;
    try {
      header = parseProxyHeader(this.start.subarray(0, this.size));
    } catch (error) {
      return this.next.refuse(malformed(error));
    }
    if (header === undefined) return;
    if (header.client !== undefined) socket.peer.become(header.client);
    this.next.proceed(bytes.subarray(header.length - size));
  }
}
