import type { UpstreamRequest } from "./call.ts";
import type { Connection, ConnectionUser } from "./connection.ts";
import { Dial } from "./dial.ts";
import { type Check, checkOf, HealthCheck } from "./health-check.ts";
import { Pool } from "./pool.ts";
import type { Server } from "./server.ts";

const EJECTION_MS = 10_000;
const FAILURES_TO_EJECT = 3;

/** `new` has yet to pass its first check. */
export type Standing = "ready" | "new" | "out";

/** One address of a server, with its idle connections and its health. It outlives a reload. */
export class Member {
  healthy = true;
  /** What last went wrong, for the log. */
  cause = "";
  /** Whether a connection to it has ever opened. */
  answered = false;
  /** Whether the last attempt to connect met no answer at all. */
  silent = false;
  readonly pool: Pool;
  /** Healthy, and past all its first checks, so that choosing it takes no further look. */
  private ready = true;
  private retired = false;
  private failures = 0;
  private ejectedUntil = 0;
  private checks = new Map<string, HealthCheck>();

  constructor(
    readonly server: Server,
    /** Empty for a Unix socket, and until a name is first resolved. */
    public ip: string,
  ) {
    this.pool = new Pool(server.shared);
  }

  takeIdle(user: ConnectionUser, client: object | undefined): Connection | undefined {
    const { logins } = this.server.shared;
    const own = logins.size > 0 && client !== undefined ? logins.take(client, this) : undefined;
    const connection = own ?? this.pool.take();
    if (connection !== undefined) connection.user = user;
    return connection;
  }

  keepIdle(connection: Connection, client: object | undefined): void {
    connection.reused = true;
    if (this.retired) connection.close();
    else if (!connection.loggedIn) this.pool.keep(connection);
    else if (client !== undefined) this.server.shared.logins.keep(client, this, connection);
    else connection.close();
  }

  /** Whether it should get this request. */
  standing(request: UpstreamRequest): Standing {
    if (this.ready) return "ready";
    if (this.failures >= FAILURES_TO_EJECT && !this.ejectionIsOver(request.forward.connectTimeout)) return "out";
    const check = checkOf(request.health, request.forward, request.hosts);
    return (check && this.checks.get(check.key)?.standing) ?? "ready";
  }

  succeeded(): void {
    if (this.failures === 0) return;
    this.failures = 0;
    this.review();
  }

  /** One failed connect ejects it. Other failures may be the request's own doing, so they take several in a row. */
  failed(toConnect: boolean, cause: string): void {
    this.failures += toConnect ? FAILURES_TO_EJECT : 1;
    if (this.failures >= FAILURES_TO_EJECT) this.ejectedUntil = this.server.shared.clock.now() + EJECTION_MS;
    this.review(cause);
  }

  /** Runs these checks from now on. One that replaces another takes over what that had found. */
  setChecks(wanted: readonly Check[]): void {
    const before = this.checks;
    const ended = [...before.values()].filter(({ check }) => !wanted.some(({ key }) => key === check.key));
    const start = (check: Check): HealthCheck => {
      const alike = ended.find((old) => old.check.path === check.path && old.check.host === check.host);
      return new HealthCheck(this, check, alike ?? ended[0]);
    };
    this.checks = new Map(wanted.map((check) => [check.key, before.get(check.key) ?? start(check)]));
    for (const check of ended) check.stop();
    this.review();
  }

  /** It is no longer configured, or its name no longer has this address. Requests in progress go on. */
  retire(): void {
    this.retired = true;
    for (const check of this.checks.values()) check.stop();
    this.pool.close();
    this.server.shared.logins.close(this);
  }

  /** Takes in a change of its failures or of its checks' results. */
  review(cause = this.cause): void {
    const standings = [...this.checks.values()].map((check) => check.standing);
    this.cause = cause;
    this.healthy = this.failures < FAILURES_TO_EJECT && !standings.includes("out");
    this.ready = this.healthy && !standings.includes("new");
    if (!this.retired) this.server.report();
  }

  /**
   * The next request finds out whether it is back. A connect in the background does so instead if the request could
   * lose a whole timeout, or if it is one of a name's addresses that has never been in service.
   */
  private ejectionIsOver(connectTimeout: number): boolean {
    const now = this.server.shared.clock.now();
    if (now < this.ejectedUntil) return false;
    if (!this.silent && (this.answered || this.server.members.length === 1)) return true;
    this.ejectedUntil = now + connectTimeout + EJECTION_MS;
    this.server.refresh();
    new Dial(this, connectTimeout, {
      onDialled: (connection) => {
        connection.close();
        this.ejectedUntil = 0;
      },
      onDialFailed: () => {
        this.ejectedUntil = this.server.shared.clock.now() + EJECTION_MS;
      },
    });
    return false;
  }
}
