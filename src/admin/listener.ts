/** The admin port's connections. Whatever its callers do, they are few, and a new one can always get in. */
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { Readable } from "node:stream";
import { isLoopback, type ListenAddress, showAddress } from "../net/listen.ts";
import { countBusy } from "../runtime/meters.ts";

export const MAX_CONNECTIONS = 64;
const MAX_BODY_BYTES = 1024 * 1024;
const IDLE_MS = 30_000;
/** How long closing waits for what was already accepted. */
const CLOSING_MS = 2000;

export interface Caller {
  /** It connected from this machine. */
  readonly isLocal: boolean;
  /** The request's body, which is not read before this. Undefined if it is too large, or was cut. */
  body(): Promise<Buffer | undefined>;
}

/** `request` has no body, and is undefined if its target or headers are not valid. It never rejects. */
export type Responder = (request: Request | undefined, caller: Caller) => Promise<Response>;

interface Connection {
  served: boolean;
  /** Requests that have no whole reply yet. */
  pending: number;
}

export class AdminPort {
  /** The one that has waited longest for a request comes first. */
  private readonly connections = new Map<net.Socket, Connection>();
  // Unlike node:http's own listener, this one can be handed to a successor.
  private readonly server = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => this.accept(socket));
  private readonly http = http.createServer({ requireHostHeader: false }, (incoming, outgoing) => {
    this.serve(incoming, outgoing).catch(() => outgoing.destroy());
  });
  private closing: Promise<void> | undefined;

  constructor(private readonly respond: Responder) {}

  /** With `fd`, it adopts that listening socket. Rejects with an Error fit for the operator. */
  async listen(address: ListenAddress, fd: number | undefined): Promise<{ address: ListenAddress; fd: number }> {
    const { server } = this;
    try {
      await once(server.listen(fd === undefined ? { ...address, exclusive: true } : { fd }), "listening");
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const cause = code === "EADDRINUSE" ? "the address is already in use" : message;
      const advice = 'choose another with --admin, or "off"';
      throw new Error(`the admin listener cannot listen on ${showAddress(address)}: ${cause}; ${advice}`, {
        cause: error,
      });
    }
    server.on("error", () => countBusy("admin"));
    const port = address.port || (server.address() as net.AddressInfo).port;
    return { address: { ...address, port }, fd: (server as unknown as { _handle: { fd: number } })._handle.fd };
  }

  /** Stops accepting at once, and briefly finishes what was accepted. */
  close(): Promise<void> {
    this.closing ??= this.finish();
    return this.closing;
  }

  private async finish(): Promise<void> {
    this.server.close();
    const isOwed = ({ served, pending }: Connection): boolean => !served || pending > 0;
    const deadline = performance.now() + CLOSING_MS;
    while (this.connections.values().some(isOwed) && performance.now() < deadline) await Bun.sleep(10);
    for (const socket of this.connections.keys()) socket.destroy();
  }

  private accept(socket: net.Socket): void {
    const { connections } = this;
    if (connections.size >= MAX_CONNECTIONS) {
      const idle = connections.entries().find(([, { pending }]) => pending === 0)?.[0];
      const oldest = idle ?? (connections.keys().next().value as net.Socket);
      connections.delete(oldest);
      oldest.destroy();
      countBusy("admin");
    }
    connections.set(socket, { served: false, pending: 0 });
    socket.on("close", () => connections.delete(socket)).on("error", () => socket.destroy());
    this.http.emit("connection", socket);
    socket.setTimeout(IDLE_MS, () => socket.destroy());
  }

  private async serve(incoming: http.IncomingMessage, outgoing: http.ServerResponse): Promise<void> {
    const { socket } = incoming;
    const connection = this.connections.get(socket);
    // A client that sends requests and reads no reply would pile them up.
    if (connection === undefined || connection.pending >= 4) return void socket.destroy();
    this.connections.delete(socket);
    this.connections.set(socket, connection);
    connection.served = true;
    connection.pending++;
    outgoing.once("close", () => connection.pending--);

    const { remoteAddress = "", localAddress } = socket;
    const isLocal = remoteAddress === localAddress || isLoopback(remoteAddress.replace(/^::ffff:/, ""));
    const response = await this.respond(headOf(incoming), { isLocal, body: () => readBody(incoming) });
    const headers = Object.fromEntries(response.headers);
    if (this.closing || response.status === 413) headers.connection = "close";
    outgoing.writeHead(response.status, headers);
    if (response.body === null || incoming.method === "HEAD") return void outgoing.end();
    const body = Readable.from(response.body);
    outgoing.once("close", () => body.destroy());
    body.on("error", () => outgoing.destroy()).pipe(outgoing);
  }
}

function headOf({ method, url = "", rawHeaders }: http.IncomingMessage): Request | undefined {
  try {
    const headers = new Headers();
    for (let i = 0; i < rawHeaders.length; i += 2) headers.append(rawHeaders[i] as string, rawHeaders[i + 1] as string);
    return new Request(url.startsWith("/") ? `http://localhost${url}` : url, { method, headers });
  } catch {
    return undefined;
  }
}

function readBody(incoming: http.IncomingMessage): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    if (Number(incoming.headers["content-length"]) > MAX_BODY_BYTES || incoming.destroyed) return resolve(undefined);
    const chunks: Buffer[] = [];
    let size = 0;
    incoming.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > MAX_BODY_BYTES) resolve(undefined);
      else chunks.push(chunk);
    });
    incoming.on("end", () => resolve(Buffer.concat(chunks)));
    for (const event of ["error", "close"]) incoming.on(event, () => resolve(undefined));
  });
}
