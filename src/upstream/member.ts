import { isIP } from "node:net";
import type { Clock } from "../runtime/clock.ts";
import { Connection, type ConnectionUser } from "./connection.ts";
import type { HealthSettings, UpstreamAddress } from "./settings.ts";

/** Below the 5 s after which Node and Apache close theirs, so that a POST rarely meets a closing connection. */
const IDLE_MS = 4000;
const MOST_IDLE = 1024;
const EJECTION_MS = 10_000;
const FAILURES_TO_EJECT = 3;
const RESOLVE_EVERY_MS = 5000;

export interface MemberServices {
  readonly clock: Clock;
  /** A name's IP addresses. */
  resolve(hostname: string): Promise<readonly string[]>;
  onHealthChange(member: Member): void;
}

/** One server of an upstream: its addresses, its idle connections and its health. It outlives a reload. */
export class Member implements ConnectionUser {
  /** The addresses to try, the one that last worked first. Empty until the name is resolved. */
  addresses: readonly string[];
  healthy = true;
  /** Whether the last attempt to connect met no answer at all. */
  silent = false;
  private readonly isName: boolean;
  private resolvedAt = 0;
  private resolving: Promise<void> | undefined = undefined;
  private readonly idle: Connection[] = [];
  private failures = 0;
  private ejectedUntil = 0;
  /** The paths of the active checks that it fails. */
  private readonly failedChecks = new Set<string>();

  constructor(
    readonly address: UpstreamAddress,
    private readonly ca: string | undefined,
    private readonly services: MemberServices,
  ) {
    this.isName = isIP(address.hostname) === 0;
    this.addresses = this.isName ? [] : [address.hostname];
  }

  /** Looks the name up, once for all who are waiting. On failure the last known addresses stay in use. */
  resolve(): Promise<void> {
    this.resolvedAt = this.services.clock.now();
    this.resolving ??= this.services
      .resolve(this.address.hostname)
      .then((found) => {
        if (found.length === 0) throw new Error("it has no address");
        this.addresses = [...new Set([...this.addresses.filter((known) => found.includes(known)), ...found])];
      })
      .finally(() => {
        this.resolving = undefined;
      });
    return this.resolving;
  }

  /** Renews an old answer in the background, so that no request waits for DNS after the first. */
  refresh(): void {
    if (!this.isName || this.addresses.length === 0) return;
    if (this.services.clock.now() - this.resolvedAt >= RESOLVE_EVERY_MS) this.resolve().catch(() => {});
  }

  connect(address: string, user: ConnectionUser): Connection {
    return new Connection(this.address, address, this.ca, user);
  }

  /** Sends an address that did not answer to the back of the list. */
  demote(address: string): void {
    if (this.addresses[0] === address) this.addresses = [...this.addresses.slice(1), address];
  }

  /** The connection that was last used, which is the least likely to have been closed. */
  takeIdle(user: ConnectionUser): Connection | undefined {
    for (let connection = this.idle.pop(); connection !== undefined; connection = this.idle.pop()) {
      if (this.isName && !this.addresses.includes(connection.address)) {
        connection.close();
        continue;
      }
      connection.user = user;
      return connection;
    }
    return undefined;
  }

  keepIdle(connection: Connection): void {
    if (this.idle.length >= MOST_IDLE) return connection.close();
    connection.user = this;
    connection.reused = true;
    connection.deadline.start(IDLE_MS);
    this.idle.push(connection);
  }

  closeIdle(): void {
    for (const connection of this.idle.splice(0)) connection.close();
  }

  isAvailable(health: HealthSettings | undefined): boolean {
    if (this.healthy) return true;
    if (health !== undefined && this.failedChecks.has(health.path)) return false;
    return this.services.clock.now() >= this.ejectedUntil;
  }

  succeeded(): void {
    if (this.failures === 0) return;
    this.failures = 0;
    this.ejectedUntil = 0;
    this.publishHealth();
  }

  /** One failed connect ejects it. Other failures may be the request's own doing, so they take several in a row. */
  failed(toConnect: boolean): void {
    this.failures += toConnect ? FAILURES_TO_EJECT : 1;
    if (this.failures >= FAILURES_TO_EJECT) this.ejectedUntil = this.services.clock.now() + EJECTION_MS;
    this.publishHealth();
  }

  setCheckFailing(path: string, failing: boolean): void {
    if (failing) this.failedChecks.add(path);
    else this.failedChecks.delete(path);
    this.publishHealth();
  }

  private publishHealth(): void {
    const healthy = this.failures < FAILURES_TO_EJECT && this.failedChecks.size === 0;
    if (healthy === this.healthy) return;
    this.healthy = healthy;
    this.services.onHealthChange(this);
  }

  // An idle connection is dropped whatever happens on it: stray bytes would be taken for the next request's reply.

  onOpen(): void {}

  onWritable(): void {}

  onBytes(_bytes: Buffer, connection: Connection): void {
    this.onTimeout(connection);
  }

  onClosed(_error: string | undefined, connection: Connection): void {
    this.onTimeout(connection);
  }

  onTimeout(connection: Connection): void {
    const index = this.idle.indexOf(connection);
    if (index !== -1) this.idle.splice(index, 1);
    connection.close();
  }
}
