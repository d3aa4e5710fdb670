import { closeSync, openSync } from "node:fs";
import { connect, isIPv6, type Socket } from "node:net";
import { devNull } from "node:os";
import { Deadline } from "../runtime/deadline.ts";
import type { Shortage, UpstreamFailure } from "./call.ts";
import { Connection, type ConnectionUser } from "./connection.ts";
import type { Member } from "./member.ts";

export interface Dialler {
  onDialled(connection: Connection): void;
  onDialFailed(kind: UpstreamFailure, detail: string, shortage?: Shortage): void;
}

/** An attempt that is called off after this long without an answer has met a silent member. */
const SILENCE_MS = 1000;

function shortageOf(code: string | undefined, { ip, answered }: Member): Shortage | undefined {
  if (code === "EMFILE" || code === "ENFILE" || code === "ENOBUFS" || code === "ENOMEM") return "descriptors";
  // A machine without IPv6 says the same of every IPv6 address.
  return code === "EADDRINUSE" || (code === "EADDRNOTAVAIL" && (answered || !isIPv6(ip))) ? "ports" : undefined;
}

/** The resolver needs descriptors too, and without them says only that it found nothing. */
function descriptorError(): string | undefined {
  try {
    closeSync(openSync(devNull, "r"));
    return undefined;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code;
  }
}

/** Opens a new connection to a member: DNS if its name is new, then TCP, then TLS, all under one timeout. */
export class Dial implements ConnectionUser {
  private readonly deadline = new Deadline(this);
  private connection: Connection | undefined = undefined;
  private openedAt = 0;
  private scout: Socket | undefined = undefined;
  private madeRoom = false;
  private over = false;

  constructor(
    private readonly member: Member,
    private readonly timeout: number,
    private readonly dialler: Dialler,
  ) {
    this.deadline.start(timeout);
    this.begin();
  }

  cancel(): void {
    const { member, connection } = this;
    if (connection !== undefined && member.server.shared.clock.now() - this.openedAt >= SILENCE_MS)
      member.silent = true;
    this.over = true;
    this.connection = undefined;
    this.deadline.stop();
    connection?.close();
    this.scout?.destroy();
  }

  onOpen(connection: Connection): void {
    this.connection = undefined;
    this.cancel();
    this.member.answered = true;
    this.member.silent = false;
    this.dialler.onDialled(connection);
  }

  onClosed(error: string | undefined, { errorCode }: Connection): void {
    // Later, because Bun can report a refused connect before `connect` has returned.
    queueMicrotask(() => this.refused(`cannot connect: ${error ?? "the connection was closed"}`, errorCode));
  }

  onDeadline(): void {
    this.member.silent = true;
    this.fail("timeout", `no connection within connect_timeout (${this.timeout} ms)`);
  }

  onBytes(): void {}

  onWritable(): void {}

  onTimeout(): void {}

  /** Always goes on later, so that the dialler hears nothing from inside the constructor. */
  private begin(): void {
    const { server } = this.member;
    (server.unresolved ? server.resolve() : Promise.resolve()).then(
      () => (this.member.silent ? this.sendScout() : this.open()),
      (error: Error) => this.refused(`cannot resolve ${server.address.hostname}: ${error.message}`, descriptorError()),
    );
  }

  /**
   * `Bun.connect` cannot be called off, so each attempt on a silent member would hold a descriptor for the two minutes
   * that the system keeps trying. A `node:net` socket can be, and finds out first whether it is back.
   */
  private sendScout(): void {
    if (this.over) return;
    const { socket: path, port } = this.member.server.address;
    const scout = connect(path === undefined ? { host: this.member.ip, port } : { path });
    this.scout = scout.on("error", ({ message, code }: NodeJS.ErrnoException) =>
      this.refused(`cannot connect: ${message}`, code),
    );
    scout.on("connect", () => {
      scout.destroy();
      this.open();
    });
  }

  private open(): void {
    if (this.over) return;
    const { server, ip } = this.member;
    this.openedAt = server.shared.clock.now();
    try {
      const connection = new Connection(server.address, ip, server.tls, this);
      if (!this.over) this.connection = connection;
    } catch (error) {
      const { message, code } = error as NodeJS.ErrnoException;
      this.refused(`cannot connect: ${message}`, code);
    }
  }

  private refused(detail: string, code: string | undefined): void {
    if (this.over) return;
    const { member } = this;
    this.connection = undefined;
    const shortage = shortageOf(code, member);
    if (shortage === undefined) {
      member.silent = false;
      return this.fail("unavailable", detail);
    }
    if (this.madeRoom || !member.server.shared.closeIdle()) {
      return this.fail("busy", `the gateway is out of ${shortage} (${code})`, shortage);
    }
    this.madeRoom = true;
    this.begin();
  }

  private fail(kind: UpstreamFailure, detail: string, shortage?: Shortage): void {
    if (this.over) return;
    this.cancel();
    this.dialler.onDialFailed(kind, detail, shortage);
  }
}
