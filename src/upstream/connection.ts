import { checkServerIdentity } from "node:tls";
import type { Socket, SocketHandler } from "bun";
import { Deadline } from "../runtime/deadline.ts";
import { isReserved } from "../runtime/descriptors.ts";
import type { UpstreamAddress } from "./settings.ts";
import type { ClientTls } from "./tls.ts";

/** Whoever is using a connection: an attempt, or the pool while it is idle. */
export interface ConnectionUser {
  onOpen(connection: Connection): void;
  onBytes(bytes: Buffer, connection: Connection): void;
  onWritable(): void;
  /** `error` is undefined for an orderly close by the upstream. */
  onClosed(error: string | undefined, connection: Connection): void;
  onTimeout(connection: Connection): void;
}

const NO_DESCRIPTOR = Object.assign(new Error("the last descriptors are reserved"), { code: "EMFILE" });

/** One socket to an upstream member. It knows nothing of HTTP. */
export class Connection {
  /** Whether the handshakes have completed. */
  opened = false;
  /** Whether it has carried a request before. */
  reused = false;
  /** Whether it has carried a login that holds for the connection, and so belongs to one client. */
  loggedIn = false;
  /** The system's name for the error that ended it, such as `EMFILE`. */
  errorCode: string | undefined = undefined;
  readonly deadline = new Deadline(this);
  private socket: Socket<Connection> | undefined = undefined;
  private closed = false;

  constructor(
    { socket: unix, port }: UpstreamAddress,
    ip: string,
    private readonly tls: ClientTls | undefined,
    public user: ConnectionUser,
  ) {
    const common = { tls: tls?.options, data: this as Connection, socket: Connection.handlers };
    const connecting =
      unix === undefined ? Bun.connect({ hostname: ip, port, ...common }) : Bun.connect({ unix, ...common });
    connecting.catch((error: Error) => this.broke(error));
  }

  /** Returns how many of the first `length` bytes the system took; `onWritable` follows if that is fewer. */
  write(bytes: Uint8Array, length: number): number {
    return Math.max(0, this.socket?.write(bytes, 0, length) ?? 0);
  }

  /** Closes the sending half. */
  shutdown(): void {
    this.socket?.shutdown();
  }

  pause(): void {
    this.socket?.pause();
  }

  resume(): void {
    this.socket?.resume();
  }

  /** Its user hears nothing further. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.deadline.stop();
    this.socket?.close();
    this.socket = undefined;
  }

  onDeadline(): void {
    this.user.onTimeout(this);
  }

  private ready(): void {
    if (this.closed || this.opened) return;
    this.opened = true;
    this.user.onOpen(this);
  }

  private broke(error: NodeJS.ErrnoException): void {
    const { code, message } = error;
    this.errorCode ??= code;
    this.lost(code && !message.includes(code) ? `${message} (${code})` : message);
  }

  private lost(error: string | undefined): void {
    if (this.closed) return;
    this.close();
    this.user.onClosed(error, this);
  }

  private static readonly handlers: SocketHandler<Connection> = {
    open(socket) {
      const connection = socket.data;
      if (connection.closed) return socket.close();
      connection.socket = socket;
      if (isReserved((socket as typeof socket & { fd: number }).fd)) return connection.broke(NO_DESCRIPTOR);
      socket.setNoDelay(true);
      if (connection.tls === undefined) connection.ready();
    },
    handshake(socket, success, untrusted) {
      const connection = socket.data;
      if (connection.closed || connection.tls === undefined) return;
      const certificate = socket.getPeerCertificate();
      const problem =
        untrusted ??
        (certificate?.raw ? checkServerIdentity(connection.tls.name, certificate) : "the handshake failed") ??
        (success ? undefined : "the handshake failed");
      if (problem) connection.lost(`TLS: ${problem instanceof Error ? problem.message : problem}`);
      else connection.ready();
    },
    data({ data: connection }, bytes) {
      if (connection.opened && !connection.closed) connection.user.onBytes(bytes, connection);
    },
    drain({ data: connection }) {
      if (connection.opened && !connection.closed) connection.user.onWritable();
    },
    end: (socket) => socket.data.lost(undefined),
    close: (socket, error) => socket.data.broke(error ?? new Error("the connection was reset")),
    error: (socket, error) => socket.data.broke(error),
    connectError: (socket, error) => socket.data.broke(error),
  };
}
