import { isIP } from "node:net";
import { checkServerIdentity, getCACertificates } from "node:tls";
import type { Socket, SocketHandler } from "bun";
import { Deadline } from "../runtime/deadline.ts";
import type { UpstreamAddress } from "./settings.ts";

/** Whoever is using a connection: an attempt, or the pool while it is idle. */
export interface ConnectionUser {
  onOpen(connection: Connection): void;
  onBytes(bytes: Buffer, connection: Connection): void;
  onWritable(): void;
  /** `error` is undefined for an orderly close by the upstream. */
  onClosed(error: string | undefined, connection: Connection): void;
  onTimeout(connection: Connection): void;
}

/** One socket to an upstream member. It knows nothing of HTTP. */
export class Connection {
  /** Whether the handshakes have completed. */
  opened = false;
  /** Whether it has carried a request before. */
  reused = false;
  readonly deadline = new Deadline(this);
  private socket: Socket<Connection> | undefined = undefined;
  private closed = false;

  constructor(
    private readonly member: UpstreamAddress,
    /** The IP address that it goes to. */
    readonly address: string,
    ca: string | undefined,
    public user: ConnectionUser,
  ) {
    const tls = member.tls && {
      serverName: isIP(member.hostname) ? "" : member.hostname,
      ca: ca === undefined ? undefined : [...getCACertificates("default"), ca],
      // `handshake` verifies instead, so that an address is checked like a name and the log has the cause.
      rejectUnauthorized: false,
    };
    Bun.connect({ hostname: address, port: member.port, tls, data: this, socket: Connection.handlers }).catch(
      (error: unknown) => this.lost(describe(error)),
    );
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
      socket.setNoDelay(true);
      if (!connection.member.tls) connection.ready();
    },
    handshake(socket, success, untrusted) {
      const connection = socket.data;
      if (connection.closed) return;
      const certificate = socket.getPeerCertificate();
      const problem =
        untrusted ??
        (certificate?.raw ? checkServerIdentity(connection.member.hostname, certificate) : "the handshake failed") ??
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
    close: (socket, error) => socket.data.lost(error ? describe(error) : "the connection was reset"),
    error: (socket, error) => socket.data.lost(describe(error)),
    connectError: (socket, error) => socket.data.lost(describe(error)),
  };
}

function describe(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  return code && !message.includes(code) ? `${message} (${code})` : message;
}
