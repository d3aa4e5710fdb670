import { connect, type Socket } from "node:net";
import { Deadline } from "../runtime/deadline.ts";
import type { Connection, ConnectionUser } from "./connection.ts";
import type { Member } from "./member.ts";

export interface Dialler {
  onDialled(connection: Connection): void;
  onDialFailed(kind: "unavailable" | "timeout", detail: string): void;
}

/** Opens a new connection to a member: DNS, then each of its addresses in turn, then TLS, all under one timeout. */
export class Dial implements ConnectionUser {
  private readonly deadline = new Deadline(this);
  private untried: string[] = [];
  private connection: Connection | undefined = undefined;
  private scout: Socket | undefined = undefined;
  private address = "";
  private over = false;

  constructor(
    private readonly member: Member,
    private readonly timeout: number,
    private readonly dialler: Dialler,
  ) {
    this.deadline.start(timeout);
    // Always later, because Bun can report a refused connect before `connect` has returned.
    (member.addresses.length > 0 ? Promise.resolve() : member.resolve()).then(
      () => {
        this.untried = member.addresses.toReversed();
        this.tryNext("it has no address");
      },
      (error: Error) => this.fail("unavailable", `cannot resolve ${member.address.hostname}: ${error.message}`),
    );
  }

  cancel(): void {
    this.over = true;
    this.deadline.stop();
    this.connection?.close();
    this.scout?.destroy();
  }

  onOpen(connection: Connection): void {
    this.connection = undefined;
    this.cancel();
    this.dialler.onDialled(connection);
  }

  onClosed(error: string | undefined): void {
    this.member.demote(this.address);
    queueMicrotask(() => this.tryNext(error ?? "the connection was closed"));
  }

  onDeadline(): void {
    this.member.demote(this.address);
    this.member.silent = true;
    this.fail("timeout", `no connection within connect_timeout (${this.timeout} ms)`);
  }

  onBytes(): void {}

  onWritable(): void {}

  onTimeout(): void {}

  private tryNext(lastError: string): void {
    if (this.over) return;
    const address = this.untried.pop();
    if (address === undefined) return this.fail("unavailable", `cannot connect: ${lastError}`);
    this.address = address;
    if (!this.member.silent) return this.open();
    // `Bun.connect` cannot be called off, so each attempt on a silent member would hold a descriptor for the two
    // minutes that the system keeps trying. A `node:net` socket can be, and finds out first whether it is back.
    const scout = connect(this.member.address.port, address);
    this.scout = scout.on("error", (error) => this.onClosed(error.message));
    scout.on("connect", () => {
      scout.destroy();
      this.member.silent = false;
      if (!this.over) this.open();
    });
  }

  private open(): void {
    try {
      const connection = this.member.connect(this.address, this);
      if (!this.over) this.connection = connection;
    } catch (error) {
      this.tryNext((error as Error).message);
    }
  }

  private fail(kind: "unavailable" | "timeout", detail: string): void {
    if (this.over) return;
    this.cancel();
    this.dialler.onDialFailed(kind, detail);
  }
}
