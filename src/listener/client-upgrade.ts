import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import type { HeaderList } from "../http/headers.ts";
import { isFraming } from "../http/hop-by-hop.ts";
import type { Client, ClientEvents } from "../pipeline/client.ts";

/** A client must wait for the 101 before it sends frames (RFC 6455 §4.1), so this is generous. */
const MOST_EARLY_BYTES = 64 * 1024;

/** A WebSocket handshake, on the raw socket: a tunnel after a 101, and one last reply after anything else. */
export class UpgradeClient implements Client {
  private events!: ClientEvents;
  private head = "";
  private chunked = false;
  private tunnel = false;
  private ended = false;

  constructor(
    private readonly socket: Socket,
    private early: Buffer,
  ) {}

  listen(events: ClientEvents): void {
    const { socket } = this;
    this.events = events;
    socket.setTimeout(0);
    // A TLS socket would close at the client's end, with bytes still on their way in both directions.
    socket.allowHalfOpen = true;
    socket.on("close", () => events.onClientClose(this.ended));
    socket.on("drain", () => events.onClientDrain());
    // Reading from the start is how a client that leaves during the handshake is noticed.
    socket.on("data", (chunk: Buffer) => (this.tunnel ? events.onClientData(chunk) : this.holdEarly(chunk)));
    socket.on("end", () => (this.tunnel ? events.onClientEnd(undefined) : socket.destroy()));
  }

  readBody(): void {
    this.tunnel = true;
    if (this.early.length > 0) this.events.onClientData(this.early);
    this.early = Buffer.alloc(0);
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  /** Browsers fail a handshake that is answered with anything but a final status. */
  inform(): void {}

  writeHead(status: number, reason: string | undefined, headers: HeaderList, length: number): void {
    const lines = headers.entries().filter(([name]) => !isFraming(name.toLowerCase()));
    this.chunked = length === -1 && status !== 101 && status !== 204 && status !== 304;
    if (status === 101) lines.push(["Upgrade", "websocket"], ["Connection", "Upgrade"]);
    else lines.push(["Connection", "close"]);
    if (this.chunked) lines.push(["Transfer-Encoding", "chunked"]);
    if (length !== -1) lines.push(["Content-Length", `${length}`]);
    this.head = `HTTP/1.1 ${status} ${reason ?? STATUS_CODES[status] ?? ""}\r\n${fieldLines(lines)}\r\n`;
  }

  flush(): void {
    if (this.head !== "") this.socket.write(this.head, "latin1");
    this.head = "";
  }

  write(chunk: Uint8Array): boolean {
    this.flush();
    if (!this.chunked || chunk.length === 0) return this.socket.write(chunk);
    this.socket.write(`${chunk.length.toString(16)}\r\n`);
    this.socket.write(chunk);
    return this.socket.write("\r\n");
  }

  end(lastChunk: Uint8Array | undefined, trailers: HeaderList | undefined): void {
    this.ended = true;
    this.flush();
    if (lastChunk !== undefined) this.write(lastChunk);
    if (this.chunked) this.socket.write(`0\r\n${fieldLines(trailers?.entries() ?? [])}\r\n`, "latin1");
    this.socket.destroySoon();
  }

  /** It always closes. */
  closeAfterReply(): void {}

  abort(): void {
    this.socket.destroy();
  }

  private holdEarly(chunk: Buffer): void {
    if (this.early.length + chunk.length > MOST_EARLY_BYTES) this.socket.destroy();
    else this.early = Buffer.concat([this.early, chunk]);
  }
}

function fieldLines(lines: readonly (readonly [string, string])[]): string {
  return lines.map(([name, value]) => `${name}: ${value}\r\n`).join("");
}
