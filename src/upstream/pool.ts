import type { Connection, ConnectionUser } from "./connection.ts";

/** Below the 5 s after which Node and Apache close theirs, so that a POST rarely meets a closing connection. */
const IDLE_MS = 4000;
/** In all the pools of one worker together. */
export const MOST_IDLE = 2048;

/** Holds idle connections. One is dropped whatever happens on it: stray bytes would be taken for the next reply. */
export abstract class IdleUser implements ConnectionUser {
  protected abstract drop(connection: Connection): void;

  onOpen(): void {}

  onWritable(): void {}

  onBytes(_bytes: Buffer, connection: Connection): void {
    this.drop(connection);
  }

  onClosed(_error: string | undefined, connection: Connection): void {
    this.drop(connection);
  }

  onTimeout(connection: Connection): void {
    this.drop(connection);
  }
}

/** One member's idle connections, which any request may use. */
export class Pool extends IdleUser {
  private readonly idle: Connection[] = [];

  constructor(private readonly all: { idle: number }) {
    super();
  }

  /** The connection that was last used, which is the least likely to have been closed. */
  take(): Connection | undefined {
    const connection = this.idle.pop();
    if (connection !== undefined) this.all.idle--;
    return connection;
  }

  keep(connection: Connection): void {
    if (this.all.idle >= MOST_IDLE) return connection.close();
    connection.user = this;
    connection.deadline.start(IDLE_MS);
    this.idle.push(connection);
    this.all.idle++;
  }

  close(): void {
    while (this.idle.length > 0) this.take()?.close();
  }

  protected drop(connection: Connection): void {
    connection.close();
    const index = this.idle.indexOf(connection);
    if (index === -1) return;
    this.idle.splice(index, 1);
    this.all.idle--;
  }
}
